import { defineWorkload, wantsStaleReads } from './define.js';
import { keysFor, KeyWindow } from './key-window.js';
import type { Call } from './types.js';
import { WriteGate } from './write-gate.js';

/** Every read returns a whole set, so sets stay small. */
const ELEMENTS_PER_KEY = 50;

/** Adds elements to a few sets, each element once, and reads the sets. */
export const set = defineWorkload({
  name: 'set',
  check: 'set',
  needs: ['add', 'elements'],
  stale: 'staleElements',
  spareCalls: 'any',
  options: { reads: 'linearizable' },
  start(run) {
    const stale = wantsStaleReads(run);
    const window = new KeyWindow(keysFor(run.clients), ELEMENTS_PER_KEY, (number) => `s${number}`);
    const progress = { acknowledged: 0 };
    let elements = 0;
    return ({ id, random }, service) => {
      const gate = new WriteGate(id, progress);
      const read = (key: string, mayBeStale: boolean): Call => ({
        f: 'read',
        key,
        send: (call) => ((mayBeStale && service.staleElements) || service.elements)(call, key),
      });
      const add = (key: string, value: number): Call => ({
        f: 'add',
        key,
        value,
        send: (call) => service.add(call, key, value).then(() => gate.answered()),
      });
      return {
        next: ({ now, readOnly }) =>
          gate.admits(now, !readOnly && random() < 0.6)
            ? add(window.draw(random), ++elements)
            : read(window.draw(random, 0), stale),
        finalRead: (key) => read(key, false),
      };
    };
  },
});
