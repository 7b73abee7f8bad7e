import { Worker } from 'node:worker_threads';
import {
  aborted,
  inputError,
  messageOf,
  TestbedError,
  throwIfAborted,
} from '../../../util/errors.js';
import { heapLimitText } from '../../../util/heap.js';
import { packageFile } from '../../../util/locations.js';
import { formatDuration } from '../../../util/quantities.js';
import { MAX_TIMER_MS } from '../../../util/wait.js';
import { OVERTIME_MS, unanswered } from '../time-limit.js';
import type { Budget, CheckResult } from '../types.js';
import { MODEL_HINT, type FromThread } from './messages.js';

/** A module has as long to load as the time limit, within these bounds. */
const LOADING_MS = { least: 10_000, most: 60_000 };

/**
 * Checks a file with the module at `path`, in a thread of its own. Only a thread can be ended whatever
 * its code does: loop for ever, keep a timer, or fill the heap. `request` is what the thread is given.
 */
export async function checkInThread(
  path: string,
  request: object,
  { timeMs, signal }: Budget,
): Promise<CheckResult> {
  throwIfAborted(signal);
  const entry = packageFile('dist', 'bundle', 'checker-thread.js');
  const worker = new Worker(entry, { workerData: request, ...inheritedFlags() });
  let timer: NodeJS.Timeout | undefined;
  let onAbort = (): void => undefined;
  const after = (ms: number, action: () => void): void => {
    timer = setTimeout(action, Math.min(ms, MAX_TIMER_MS));
  };
  try {
    return await new Promise<CheckResult>((resolve, reject) => {
      const fail = (problem: string, cause?: unknown): void =>
        reject(inputError(`The model ${path} failed: ${problem}`, MODEL_HINT, { cause }));
      onAbort = () => reject(aborted(signal?.reason));
      signal?.addEventListener('abort', onAbort);
      worker.on('exit', (code) => fail(`it called process.exit(${code}).`));
      worker.on('error', (error: unknown) => {
        const isFull = (Object(error) as { code?: unknown }).code === 'ERR_WORKER_OUT_OF_MEMORY';
        if (isFull) resolve(unanswered(`${heapLimitText()} was reached`));
        else fail(messageOf(error), error);
      });
      worker.on('message', (message: FromThread) => {
        clearTimeout(timer);
        if (message.kind === 'loading') {
          const ms = Math.min(Math.max(timeMs, LOADING_MS.least), LOADING_MS.most);
          after(ms, () => fail(`it was still loading after ${formatDuration(ms)}.`));
        } else if (message.kind === 'checking') {
          after(timeMs + OVERTIME_MS, () => resolve(unanswered()));
        } else if (message.kind === 'result') resolve(message.result);
        else if (message.kind === 'bug') reject(message.error);
        else if (message.kind === 'refused') {
          const { code, hint, stack } = message;
          reject(new TestbedError(code, message.message, hint, { cause: stack }));
        }
      });
    });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', onAbort);
    void worker.removeAllListeners('message').terminate();
    // A thread that waits in a system call ends only when that returns.
    worker.unref();
  }
}

/** A thread inherits Node's flags, such as a loader for TypeScript, but cannot start with this one. */
function inheritedFlags(): { execArgv?: string[] } {
  return process.execArgv.some((flag) => flag.startsWith('--input-type')) ? { execArgv: [] } : {};
}
