import type { MicroOperation, Operations } from './operations.js';
import type { CallContext } from './types.js';

/** With `serializable`, one that only reads may be answered by a single replica. */
type Transact = (
  call: CallContext,
  steps: readonly MicroOperation[],
  serializable: boolean,
) => Promise<MicroOperation[]>;

/** A service that has transactions on lists has sets too. */
export function listOperations(
  transact: Transact,
): Pick<Operations, 'txn' | 'staleTxn' | 'add' | 'elements' | 'staleElements'> {
  const elements = async (call: CallContext, key: string, stale: boolean): Promise<number[]> => {
    const [read] = await transact(call, [['r', key, null]], stale);
    return read?.[2] as number[];
  };
  return {
    txn: (call, steps) => transact(call, steps, false),
    staleTxn: (call, steps) => transact(call, steps, true),
    add: async (call, key, element) =>
      void (await transact(call, [['append', key, element]], false)),
    elements: (call, key) => elements(call, key, false),
    staleElements: (call, key) => elements(call, key, true),
  };
}
