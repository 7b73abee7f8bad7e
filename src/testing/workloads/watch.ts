import { between } from '../../util/random.js';
import { defineWorkload } from './define.js';
import { keysFor, KeyWindow } from './key-window.js';
import type { Call } from './types.js';
import { WriteGate } from './write-gate.js';

const WRITES_PER_KEY = 100;
/** Long enough to catch up, and then to get some changes as they happen. */
const WATCH_MS = [150, 600] as const;
const SHARE_OF_WRITES = 0.8;

/** Clients write a few keys, and watch them: each time anew, from where they were, on any replica. */
export const watch = defineWorkload({
  name: 'watch',
  check: 'watch',
  needs: ['writeWithRevision', 'revisionOf', 'watch'],
  spareCalls: 'any',
  start(run) {
    const progress = { acknowledged: 0 };
    /** By key, a revision from before its first write, so that no watch starts further back. */
    const origins = new Map<string, number>();
    let latest = 0;
    let values = 0;
    const window = new KeyWindow(keysFor(run.clients), WRITES_PER_KEY, (number) => {
      origins.set(`w${number}`, latest);
      return `w${number}`;
    });
    return ({ id, random }, service) => {
      const gate = new WriteGate(id, progress);
      const seen = new Map<string, number>();
      const write = (key: string, value: string): Call => ({
        f: 'write',
        key,
        value,
        async send(call) {
          const revision = await service.writeWithRevision(call, key, value);
          gate.answered();
          latest = Math.max(latest, revision);
          return revision;
        },
      });
      const resume = (key: string): Call => {
        const after = seen.get(key) ?? origins.get(key) ?? 0;
        const forMs = between(...WATCH_MS, random);
        const send: Call['send'] = async (call) => {
          const changes = await service.watch(call, key, after, { forMs });
          seen.set(key, changes.at(-1)?.[0] ?? after);
          return changes;
        };
        return {
          f: 'watch',
          key,
          value: { after },
          // A spare client is there for its own replica.
          replica: id < run.clients ? between(1, run.replicas, random) : undefined,
          send,
        };
      };
      const replay = (key: string): Call => {
        const after = origins.get(key) ?? 0;
        const send: Call['send'] = async (call) => {
          const revision = await service.revisionOf(call, key);
          return revision <= after ? [] : service.watch(call, key, after, { revision });
        };
        return { f: 'watch', key, value: { after, complete: true }, send };
      };
      return {
        next: ({ now, readOnly }) =>
          gate.admits(now, !readOnly && random() < SHARE_OF_WRITES)
            ? write(window.draw(random), String(++values))
            : resume(window.draw(random, 0)),
        finalRead: replay,
      };
    };
  },
});
