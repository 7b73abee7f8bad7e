import type { MicroOperation } from '../clients/operations.js';
import { between } from '../../util/random.js';
import { defineWorkload, wantsStaleReads } from './define.js';
import { keysFor, KeyWindow } from './key-window.js';
import type { Call } from './types.js';
import { WriteGate } from './write-gate.js';

const APPENDS_PER_KEY = 32;
const MAX_STEPS = 4;
const SHARE_OF_WRITERS = 0.65;

/** Transactions that append to a few lists and read them. No element is appended twice. */
export const listAppend = defineWorkload({
  name: 'list-append',
  check: 'list-append',
  needs: ['txn'],
  stale: 'staleTxn',
  spareCalls: 'any',
  options: { reads: 'linearizable' },
  start(run) {
    const stale = wantsStaleReads(run);
    const window = new KeyWindow(keysFor(run.clients), APPENDS_PER_KEY, (number) => `k${number}`);
    const progress = { acknowledged: 0 };
    let elements = 0;
    return ({ id, random }, service) => {
      const gate = new WriteGate(id, progress);
      const read = (): MicroOperation => ['r', window.draw(random, 0), null];
      const append = (): MicroOperation => ['append', window.draw(random), ++elements];
      const txn = (steps: MicroOperation[], mayBeStale: boolean): Call => ({
        f: 'txn',
        keys: steps.map(([, key]) => key),
        value: steps,
        async send(call) {
          const results = await ((mayBeStale && service.staleTxn) || service.txn)(call, steps);
          if (steps.some(([f]) => f === 'append')) gate.answered();
          return results;
        },
      });
      return {
        next({ now, readOnly }) {
          const length = between(1, MAX_STEPS, random);
          const writes = gate.admits(now, !readOnly && random() < SHARE_OF_WRITERS);
          const certain = between(0, length - 1, random);
          const steps = Array.from({ length }, (_, index) =>
            writes && (index === certain || random() < 0.4) ? append() : read(),
          );
          return txn(steps, stale);
        },
        finalRead: (key) => txn([['r', key, null]], false),
      };
    };
  },
});
