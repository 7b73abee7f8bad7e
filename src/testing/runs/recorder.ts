import { MAX_EVENTS, MAX_HISTORY_BYTES } from '../../checking/history/limits.js';
import type { HistoryEvent } from '../../checking/history/types.js';
import type { HistoryWriter } from '../../checking/history/writer.js';
import { inputError } from '../../util/errors.js';
import type { RunEvents } from '../events/stream.js';
import type { EffectOf } from '../workloads/effect.js';
import { workloadError } from '../workloads/workload-error.js';

/** With room left for the calls that are open. */
export const MAX_CALLS = 0.45 * MAX_EVENTS;

/** Returns the function that writes an event to the history, and notes its key in `keys`. */
export function recorder(
  history: HistoryWriter,
  keys: Set<string>,
  workload: string,
): (event: HistoryEvent) => void {
  /** Every client gets the first failure, such as a full disk, and not one that follows from it. */
  let failure: unknown;
  let calls = 0;
  return (event) => {
    if (
      event.type === 'invoke' &&
      (++calls > MAX_CALLS || history.bytes > 0.75 * MAX_HISTORY_BYTES)
    ) {
      const hint =
        'Give a shorter --duration or a lower --rate, or make the values of the workload smaller.';
      throw inputError('The history is nearly too large to check.', hint);
    }
    try {
      history.append(event);
    } catch (error) {
      // A type error is for a value that is not JSON.
      failure ??= error instanceof TypeError ? workloadError(workload, error) : error;
      throw failure;
    }
    if (event.key !== undefined) keys.add(event.key);
  };
}

/** Wraps the function that records a history, so that each acknowledged change is a `write` event. */
export function emittingWrites(
  record: (event: HistoryEvent) => void,
  effectOf: EffectOf,
  events: RunEvents,
): (event: HistoryEvent) => void {
  const open = new Map<number, HistoryEvent>();
  return (event) => {
    record(event);
    const { process, type, f, key, value: output } = event;
    if (type === 'invoke') return void open.set(process, event);
    const { value: input, replica } = open.get(process) ?? {};
    open.delete(process);
    if (type !== 'ok' || !events.isAwaited('write')) return;
    const operation = { process, f, key, input, output, replica, outcome: type, invokeIndex: 0 };
    if (effectOf(operation).changed) events.emit({ event: 'write', replica });
  };
}
