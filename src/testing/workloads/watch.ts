import type { Json } from '../../checking/history/types.js';
import { replicaIds } from '../../machines/workspace/topology.js';
import { between } from '../../util/random.js';
import { defineWorkload, type ClientWith } from './define.js';
import { keysFor, KeyWindow } from './key-window.js';
import { LastingWatch, type WatchedKeys } from './lasting-watch.js';
import { switchOption } from './switch-option.js';
import type { Call, CallContext, Client, ClientContext, RunContext, Turn } from './types.js';
import { WriteGate } from './write-gate.js';

const CHANGES_PER_KEY = 100;
/** Long enough to catch up, and then to get some changes as they happen. */
const WATCH_MS = [150, 600] as const;
const SHARE = { ofChanges: 0.8, ofDeletes: 0.2, forLastingWatches: 0.4 };

/**
 * Clients change a few keys, and watch them: each time anew, from where they were, on any replica.
 * Where the service's client can, they also keep watches of all keys open.
 */
export const watch = defineWorkload({
  name: 'watch',
  check: 'watch',
  needs: ['writeWithRevision', 'revisionOf', 'watch'],
  spareCalls: 'any',
  options: { deletes: 'true', 'lasting-watches': 'true' },
  effectOf: ({ f, output }) => ({
    changed: (f === 'write' || f === 'delete') && output !== false,
    read: f === 'watch' || (f === 'watch-all' && Array.isArray(output) && output.length > 0),
  }),
  start(run) {
    const keys = new Keys(run);
    return (client, service) => clientOf(run, keys, service, client);
  },
});

type Service = ClientWith<'writeWithRevision' | 'revisionOf' | 'watch'>;

/** What the clients of one run share. */
class Keys implements WatchedKeys {
  readonly prefix = 'w';
  readonly window: KeyWindow<string>;
  readonly deletes: boolean;
  readonly lasting: LastingWatch[] = [];
  latest = 0;
  /** How many changes have succeeded. */
  acknowledged = 0;
  values = 0;
  /** By key, a revision from before its first write, so that no watch starts further back. */
  readonly #origins = new Map<string, number>();

  constructor(run: RunContext) {
    this.deletes = switchOption(run, 'deletes');
    this.window = new KeyWindow(keysFor(run.clients), CHANGES_PER_KEY, (number) => {
      this.#origins.set(`${this.prefix}${number}`, this.latest);
      return `${this.prefix}${number}`;
    });
    if (!switchOption(run, 'lasting-watches')) return;
    for (const id of replicaIds(run.replicas))
      this.lasting.push(new LastingWatch(`watch-${id}`, this, id));
    if (run.replicas > 1) this.lasting.push(new LastingWatch('watch-moving', this));
  }

  includes(key: string): boolean {
    return /^w\d+$/.test(key);
  }

  originOf(key: string): number {
    return this.#origins.get(key) ?? 0;
  }
}

function clientOf(
  run: RunContext,
  keys: Keys,
  service: Service,
  { id, random }: ClientContext,
): Client {
  const gate = new WriteGate(id, keys);
  const seen = new Map<string, number>();
  const { watchAll, delete: remove } = service;
  // A spare client is there for its own replica.
  const isSpare = id >= run.clients;
  const answered = (revision: number | false): number | false => {
    gate.answered(revision !== false);
    keys.latest = Math.max(keys.latest, revision || 0);
    return revision;
  };
  const change = (key: string): Call => {
    if (remove && keys.deletes && random() < SHARE.ofDeletes)
      return { f: 'delete', key, send: async (call) => answered(await remove(call, key)) };
    const value = String(++keys.values);
    const send: Call['send'] = async (call) =>
      answered(await service.writeWithRevision(call, key, value));
    return { f: 'write', key, value, send };
  };
  const resume = (key: string): Call => {
    const after = seen.get(key) ?? keys.originOf(key);
    const forMs = between(...WATCH_MS, random);
    const send: Call['send'] = async (call) => {
      const answer = await service.watch(call, key, after, { forMs });
      seen.set(key, 'compacted' in answer ? answer.compacted - 1 : (answer.at(-1)?.[0] ?? after));
      return 'compacted' in answer ? { compacted: answer.compacted } : answer;
    };
    const replica = isSpare ? undefined : between(1, run.replicas, random);
    return { f: 'watch', key, value: { after }, replica, send };
  };
  const attend = (turn: Turn): Call | undefined => {
    const due = keys.lasting.filter((each) => each.isDue(turn));
    if (!watchAll || isSpare || due.length === 0 || random() >= SHARE.forLastingWatches) return;
    return due[between(0, due.length - 1, random)]?.next(turn, watchAll);
  };
  return {
    next: (turn) =>
      attend(turn) ??
      (gate.admits(turn.now, !turn.readOnly && random() < SHARE.ofChanges)
        ? change(keys.window.draw(random))
        : resume(keys.window.draw(random, 0))),
    finalRead(key, turn) {
      const lasting = keys.lasting.find(({ name }) => name === key);
      if (lasting && watchAll) return lasting.final(turn, watchAll);
      const after = keys.originOf(key);
      const send: Call['send'] = (call) => replay(service, call, key, after);
      return { f: 'watch', key, value: { after, complete: true }, send };
    },
  };
}

/** All the changes of a key that the service still has, up to the one that gave it its value. */
async function replay(
  service: Service,
  call: CallContext,
  key: string,
  after: number,
): Promise<Json> {
  const last = await service.revisionOf(call, key);
  // Nothing tells at which revision a key was deleted, and so where its watch would end.
  if (last === 0 && service.delete) return { last };
  if (last <= after) return [];
  const all = await service.watch(call, key, after, { revision: last });
  if (!('compacted' in all)) return all;
  const { compacted } = all;
  const changes =
    last < compacted ? [] : await service.watch(call, key, compacted - 1, { revision: last });
  if ('compacted' in changes) throw call.failure('the history was compacted again');
  return { compacted, last, changes };
}
