// The thread that reads a history and checks it with a module of the user's.
import { parentPort, workerData } from 'node:worker_threads';
import { explain, messageOf, TestbedError } from '../../../util/errors.js';
import { checkInThisThread, type CheckRequest } from '../models.js';
import type { CheckResult } from '../types.js';
import type { FromThread } from './messages.js';

const send = (message: FromThread): void => parentPort?.postMessage(message);

function describeFailure(thrown: unknown): FromThread {
  const error = explain(thrown);
  if (!(error instanceof TestbedError)) {
    return { kind: 'bug', error: error instanceof Error ? error : new Error(messageOf(error)) };
  }
  const { code, message, hint, cause } = error;
  return { kind: 'refused', code, message, hint, stack: (cause as Error | undefined)?.stack };
}

function sendResult(result: CheckResult): void {
  try {
    send({ kind: 'result', result });
  } catch {
    // The model put in something that cannot cross, such as a function.
    send({ kind: 'result', result: JSON.parse(JSON.stringify(result)) as CheckResult });
  }
}

/** The thread is ended at its last message, so what the module has printed must be out by then. */
async function flushOutput(): Promise<void> {
  const flush = (stream: NodeJS.WriteStream): Promise<unknown> =>
    new Promise((resolve) => stream.write('', resolve));
  await Promise.all([process.stdout, process.stderr].map(flush));
}

// A promise that never settles leaves nothing else to keep the thread until its time limit.
parentPort?.on('message', () => undefined);
send({ kind: 'loading' });
checkInThisThread(workerData as CheckRequest, (kind) => send({ kind }))
  .finally(flushOutput)
  .then(sendResult, (error: unknown) => send(describeFailure(error)))
  .catch((error: unknown) => send(describeFailure(error)));
