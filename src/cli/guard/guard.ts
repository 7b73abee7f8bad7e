// Node handles a signal only between two pieces of JavaScript. While a user's module loops, a command
// that cleans up after Ctrl-C would never see one. So a command with such a module runs in a second
// process, and the first passes the signals on and kills it if it has stopped responding.
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { aborted, inputError, type TestbedError } from '../../util/errors.js';
import { formatDuration } from '../../util/quantities.js';
import { CHANNEL_VARIABLE, HEARTBEAT_MS } from './channel.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** How long the command may be silent after a signal, and after it has given its exit code. */
const SILENCE_MS = { interrupted: 4000, exiting: 1000 };

/** Runs this command line again, and returns its exit code. `module` is the user's. */
export function runGuarded(module: string, silenceMs: number): Promise<number> {
  const stdio = inheritedDescriptors();
  const channel = stdio.length;
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    stdio: [...stdio, 'pipe'],
    env: { ...process.env, [CHANNEL_VARIABLE]: String(channel) },
  });
  let interrupted = false;
  let exitCode: number | undefined;
  let failure: TestbedError | undefined;
  // Counted in ticks, so that the time in which both processes were suspended does not count.
  let silentMs = 0;
  let hasBegun = false;
  createInterface(child.stdio[channel] as Readable).on('line', (line) => {
    silentMs = 0;
    hasBegun = true;
    if (line !== '') exitCode = Number(line);
  });
  const watch = setInterval(() => {
    if (hasBegun) silentMs += HEARTBEAT_MS;
    if (exitCode !== undefined) {
      if (silentMs < SILENCE_MS.exiting) return;
    } else if (interrupted && silentMs >= SILENCE_MS.interrupted) failure = aborted();
    else if (silentMs >= silenceMs) failure = blockedBy(module, silenceMs);
    else return;
    child.kill('SIGKILL');
  }, HEARTBEAT_MS);
  const pass = (signal: NodeJS.Signals): void => {
    interrupted = true;
    child.kill(signal);
  };
  for (const signal of SIGNALS) process.on(signal, pass);
  return new Promise<number>((resolve, reject) => {
    child.on('error', reject).on('exit', (code, signal) => {
      const result = code ?? exitCode;
      if (result !== undefined) return resolve(result);
      if (failure ?? interrupted) return reject(failure ?? aborted());
      // As this process would have ended without a guard, such as when the kernel needed its memory.
      for (const each of SIGNALS) process.off(each, pass);
      process.kill(process.pid, signal ?? 'SIGKILL');
    });
  }).finally(() => clearInterval(watch));
}

function blockedBy(module: string, silenceMs: number): TestbedError {
  return inputError(
    `The command did not respond for ${formatDuration(silenceMs)}, so it was ended. A function of ${module} has probably not returned.`,
    'Look for an endless loop in it, or raise --time-limit if it needs that long. Run `heal` if a fault was in force.',
  );
}

/** The standard three, and any that an argument names, as a shell's `<(…)` does. */
function inheritedDescriptors(): (number | 'ignore')[] {
  const named = process.argv.flatMap((argument) => {
    const found = /(?:^|=)\/(?:dev|proc\/self)\/fd\/(\d{1,3})$/.exec(argument);
    return found ? Number(found[1]) : [];
  });
  const length = Math.max(2, ...named) + 1;
  return Array.from({ length }, (_, fd) => (fd <= 2 || named.includes(fd) ? fd : 'ignore'));
}
