import { writeSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { ignored } from '../../util/debug.js';
import { packageFile } from '../../util/locations.js';
import { HEARTBEAT_MS } from './channel.js';

/** Tells the guard, through this descriptor, that the command responds, and how it ends. */
export function reportToGuard(channel: number): void {
  const write = (line: string): void => {
    try {
      writeSync(channel, `${line}\n`);
    } catch (error) {
      ignored('writing to the guard')(error);
    }
  };
  write('');
  setInterval(write, HEARTBEAT_MS, '').unref();
  process.on('exit', (code) => write(String(process.exitCode ?? code)));
  const entry = packageFile('dist', 'bundle', 'guard-thread.js');
  new Worker(entry, { workerData: process.ppid, execArgv: [] })
    .on('error', ignored('watching the guard'))
    .unref();
}
