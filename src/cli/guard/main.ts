// A thread of the guarded command. Whoever kills the guard means the command, which may be in a loop.
import { workerData } from 'node:worker_threads';

setInterval(() => {
  if (process.ppid !== workerData) process.kill(process.pid, 'SIGKILL');
}, 100);
