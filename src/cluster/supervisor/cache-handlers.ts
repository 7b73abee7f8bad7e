import { launchPlanFile } from '../../machines/guests/launch-plan.js';
import { prepareRekey, rekey } from '../../machines/guests/rekey.js';
import { stateError, throwIfAborted } from '../../util/errors.js';
import { flushLater } from '../../util/flush.js';
import { allEnded } from '../../util/wait.js';
import { correctClock } from '../faults/expected-state.js';
import { readTimeline, recordEvent } from '../faults/timeline.js';
import { loadCluster, saveCluster } from '../snapshots/cached-cluster.js';
import type { Handlers } from './server.js';
import type { State } from './state.js';

export type CacheHandlers = Pick<Handlers, 'saveCluster' | 'loadCluster' | 'rekey'>;

export function cacheHandlers(
  { guests, access, queue }: State,
  releaseAll: () => Promise<unknown>,
): CacheHandlers {
  const { workspace } = guests;
  const everyGuest = (work: (id: number) => Promise<void>): Promise<unknown> =>
    allEnded(guests.machines.map(({ id }) => work(id)));

  return {
    saveCluster: ({ folder, about }, { signal }) =>
      queue.run(async () => {
        throwIfAborted(signal);
        await everyGuest((id) => prepareRekey(guests, id));
        // Faults take no lock and need no key, so they are the one way to have touched these guests.
        if ((await readTimeline(workspace)).at(-1)?.action !== 'start')
          throw stateError('The guests have had a fault.', 'Start them anew.');
        await saveCluster(guests, folder, about, signal).finally(releaseAll);
        flushLater(folder);
      }),

    loadCluster: ({ folder }, { signal }) =>
      queue.run(async () => {
        throwIfAborted(signal);
        await guests.reloadPlan();
        access.ledger.members = undefined;
        await loadCluster(access, folder);
        const description = 'the guests start from the cache';
        recordEvent(workspace, { action: 'start', source: 'command', description });
        await everyGuest(async (id) => {
          await guests.machine(id).resume();
          await correctClock(access.target(id));
        });
        flushLater(folder);
      }),

    // Once begun, this goes on without its caller.
    rekey: ({ plan }, { signal }) =>
      queue.run(async () => {
        throwIfAborted(signal);
        await launchPlanFile(workspace).write({ ...plan, keys: 'some' });
        await guests.reloadPlan();
        await everyGuest((id) => rekey(guests, id));
        await launchPlanFile(workspace).write(plan);
        await guests.reloadPlan();
      }),
  };
}
