import { inputError } from '../../util/errors.js';
import { shortText } from '../../util/printable.js';
import type { HistoryEvent, Operation } from './types.js';

/** Pairs each invocation with its process's next completion, as the events arrive. */
export class Pairing {
  /** In order of invocation. */
  readonly operations: Operation[] = [];
  /** How many events have been added. */
  count = 0;
  readonly #open = new Map<number, Operation | undefined>();

  /** `refuse` makes the error for the event being added. */
  constructor(readonly refuse: (problem: string) => Error) {}

  /** Returns the operation that the event belongs to. */
  add({ process, type, f, key, value, time, replica, error }: HistoryEvent): Operation {
    const pending = this.#open.get(process);
    if (type === 'invoke') {
      if (pending) {
        const [next, last] = [f, pending.f].map(shortText);
        throw this.refuse(`process ${process} invokes a ${next} before its ${last} completed`);
      }
      // Every field is set here, so that all operations have one shape and stay fast to read.
      const operation: Operation = {
        process,
        f,
        key,
        outcome: 'unknown',
        input: value,
        output: undefined,
        invokeIndex: this.count++,
        completeIndex: undefined,
        invokeTime: time,
        completeTime: undefined,
        replica,
        error: undefined,
      };
      this.operations.push(operation);
      this.#open.set(process, operation);
      return operation;
    }
    if (pending?.f !== f) {
      throw this.refuse(`process ${process} completes a ${shortText(f)} that it did not invoke`);
    }
    pending.outcome = type;
    pending.output = value;
    pending.completeIndex = this.count++;
    pending.completeTime = time;
    pending.replica = replica ?? pending.replica;
    pending.error = error;
    this.#open.set(process, undefined);
    return pending;
  }
}

/** The operations of a list of events, in order of invocation. */
export function pairEvents(events: readonly HistoryEvent[]): Operation[] {
  const hint = 'Record one invocation, then one completion, for each operation of a process.';
  const pairing: Pairing = new Pairing((problem) =>
    inputError(`Event ${pairing.count + 1} of the history: ${problem}.`, hint),
  );
  for (const event of events) pairing.add(event);
  return pairing.operations;
}
