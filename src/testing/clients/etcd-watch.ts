import { messageOf } from '../../util/errors.js';
import { decode, encode, stream, type Reply } from './etcd-gateway.js';
import type { Compacted, Delivery, KeyEvent, WatchEnd } from './operations.js';
import type { CallContext } from './types.js';

/** What a timed watch got before it broke off was delivered all the same, and is its answer. */
export async function watch(
  call: CallContext,
  key: string,
  after: number,
  end: WatchEnd,
): Promise<KeyEvent[] | Compacted> {
  const changes: KeyEvent[] = [];
  const enough = new AbortController();
  const request = { create_request: { key: encode(key), start_revision: after + 1 } };
  let timer: NodeJS.Timeout | undefined;
  try {
    for await (const reply of stream(call, 'watch', request, enough.signal)) {
      const delivery = deliveryOf(reply);
      if ('compacted' in delivery) return 'forMs' in end && changes.length > 0 ? changes : delivery;
      for (const [revision, value] of delivery) changes.push([revision, value]);
      if ('forMs' in end) timer ??= setTimeout(() => enough.abort(), end.forMs);
      else if ((changes.at(-1)?.[0] ?? 0) >= end.revision) return changes;
    }
    throw new Error('the watch ended');
  } catch (error) {
    if (enough.signal.aborted || ('forMs' in end && changes.length > 0)) return changes;
    throw call.failure(messageOf(error));
  } finally {
    clearTimeout(timer);
  }
}

export async function* watchAll(
  call: CallContext,
  prefix: string,
  after: number,
  stop: AbortSignal,
): AsyncGenerator<Delivery> {
  const range = { key: encode(prefix), range_end: encode(`${prefix}\u{10ffff}`) };
  const request = { create_request: { ...range, start_revision: after + 1 } };
  for await (const reply of stream(call, 'watch', request, stop, true)) {
    const delivery = deliveryOf(reply);
    yield delivery;
    if ('compacted' in delivery) return;
  }
}

function deliveryOf({ events = [], canceled, cancel_reason, compact_revision }: Reply): Delivery {
  if (Number(compact_revision) > 0) return { compacted: Number(compact_revision) };
  if (canceled) throw new Error(cancel_reason ?? 'the watch was cancelled');
  return events.map(({ type, kv }) => [
    Number(kv.mod_revision),
    type === 'DELETE' ? null : decode(kv.value),
    decode(kv.key),
  ]);
}
