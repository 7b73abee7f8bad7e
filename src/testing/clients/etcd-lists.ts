import { decode, encode, post } from './etcd-gateway.js';
import type { MicroOperation } from './operations.js';
import type { CallContext } from './types.js';

/**
 * One etcd transaction, with no comparison and so no conflict. A list is the keys under its prefix,
 * in the order of the revisions that made them, and within one revision in the order of the puts.
 */
export async function transact(
  call: CallContext,
  steps: readonly MicroOperation[],
  serializable: boolean,
): Promise<MicroOperation[]> {
  const success = steps.map(([f, key, element], index) =>
    f === 'append'
      ? { requestPut: { key: encode(`${key}/${element}`), value: encode(String(index)) } }
      : { requestRange: { key: encode(`${key}/`), range_end: encode(`${key}0`), serializable } },
  );
  const local = serializable && steps.every(([f]) => f === 'r');
  const { responses = [] } = await post(call, 'kv/txn', { success }, !local);
  return steps.map((step, index) => {
    const [f, key] = step;
    if (f === 'append') return step;
    const range = responses[index]?.response_range;
    if (range === undefined) throw new Error("etcd's answer lacks a read of the transaction");
    const sorted = (range.kvs ?? []).toSorted(
      (a, b) =>
        Number(a.mod_revision) - Number(b.mod_revision) ||
        Number(decode(a.value)) - Number(decode(b.value)),
    );
    return [f, key, sorted.map((each) => Number(decode(each.key).slice(key.length + 1)))];
  });
}
