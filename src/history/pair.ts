import { TestbedError } from '../host/errors.js';
import type { HistoryEvent, Operation } from './types.js';

/**
 * Pairs each invocation with its process's next completion. The operations come in order of
 * invocation. `refuse` words the error for the event at an index.
 */
export function pairEvents(
  events: readonly HistoryEvent[],
  refuse: (index: number, problem: string) => Error = refuseEvent,
): Operation[] {
  const operations: Operation[] = [];
  const open = new Map<number, Operation | undefined>();
  events.forEach(({ process, type, f, key, value, time, replica, error }, index) => {
    const pending = open.get(process);
    if (type === 'invoke') {
      if (pending) {
        throw refuse(index, `process ${process} invokes a ${f} before its ${pending.f} completed`);
      }
      // Every field is set here, so that all operations have one shape and stay fast to read.
      const operation: Operation = {
        process,
        f,
        key,
        outcome: 'unknown',
        input: value,
        output: undefined,
        invokeIndex: index,
        completeIndex: undefined,
        invokeTime: time,
        completeTime: undefined,
        replica,
        error: undefined,
      };
      operations.push(operation);
      open.set(process, operation);
      return;
    }
    if (pending?.f !== f) {
      throw refuse(index, `process ${process} completes a ${f} that it did not invoke`);
    }
    pending.outcome = type;
    pending.output = value;
    pending.completeIndex = index;
    pending.completeTime = time;
    pending.replica = replica ?? pending.replica;
    pending.error = error;
    open.set(process, undefined);
  });
  return operations;
}

function refuseEvent(index: number, problem: string): TestbedError {
  const hint = 'Record one invocation, then one completion, for each operation of a process.';
  return new TestbedError('input', `Event ${index + 1} of the history: ${problem}.`, hint);
}
