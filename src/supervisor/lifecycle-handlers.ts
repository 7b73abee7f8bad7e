import { correctClock, launchUnderFaults, OUTLASTS_STOP } from '../faults/guest-effects.js';
import { recordEvent, type TimelineEvent } from '../faults/timeline.js';
import type { Machine } from '../guests/machine.js';
import { probe } from '../guests/probe.js';
import { shutDown } from '../guests/shutdown.js';
import { allEnded } from '../host/wait.js';
import { restoreSnapshot } from '../snapshots/restore.js';
import { diskOwners, releaseAfterSave, saveSnapshot } from '../snapshots/save.js';
import { sweepTags } from '../snapshots/tags.js';
import { CONTROL } from '../workspace/topology.js';
import type { Handlers } from './server.js';
import { resumeAll, type State } from './state.js';

type Lifecycle =
  | 'boot'
  | 'shutDown'
  | 'probe'
  | 'call'
  | 'setClocks'
  | `${'save' | 'restore'}Snapshot`
  | 'sweepSnapshots';

export function lifecycleHandlers(state: State): Pick<Handlers, Lifecycle> {
  const { cluster, ledger, injector, turn } = state;
  const machines = (ids?: number[]): Machine[] =>
    ids?.map((id) => cluster.machine(id)) ?? cluster.machines;
  const record = (action: TimelineEvent['action'], description: string): void =>
    recordEvent(cluster.workspace, { action, source: 'command', description });
  const sweep = async (): Promise<void> => sweepTags(cluster.workspace, await diskOwners(cluster));

  return {
    boot: () =>
      turn.run(async () => {
        if (cluster.running.length === 0) {
          await cluster.reloadPlan();
          ledger.replace(ledger.faults.filter(({ effect }) => OUTLASTS_STOP.includes(effect.kind)));
          await ledger.save();
          record('start', 'the guests boot');
        }
        const off = cluster.machines.filter((machine) => !machine.running);
        const boot = async (machine: Machine): Promise<void> => {
          await launchUnderFaults(injector.patient(machine.id));
          await machine.execute('cont');
        };
        await allEnded(off.map(boot));
        return off.map(({ id }) => id);
      }),

    // This waits for no turn: it is the way out when another call is stuck.
    shutDown: async ({ guests, graceMs }) => {
      const running = machines(guests).filter((machine) => machine.running);
      if (running.length === cluster.running.length) {
        ledger.replace(ledger.faults.map((fault) => ({ ...fault, until: undefined })));
        record('stop', 'the guests shut down, and every fault ends');
      }
      const clean = await allEnded(running.map((machine) => shutDown(machine, graceMs)));
      return running.filter((_, index) => !clean[index]).map(({ id }) => id);
    },

    probe: ({ guests, depth, timeoutMs }) =>
      Promise.all(machines(guests).map((machine) => probe(machine, depth, timeoutMs))),

    call: ({ guest, words, timeoutMs }) => cluster.machine(guest).call(words, timeoutMs),

    setClocks: async () => {
      await allEnded(cluster.running.map(({ id }) => correctClock(injector.patient(id))));
    },

    saveSnapshot: ({ name }, { signal }) =>
      turn.run(async () => {
        const resume = (): Promise<void> =>
          resumeAll(state, async (machine, stayPaused) =>
            releaseAfterSave(await machine.qmp(), stayPaused),
          );
        // This also shows that no guest is in the middle of a boot, with nobody to set its clock.
        await allEnded(
          cluster.running
            .filter(({ id }) => !ledger.find(id, 'pause'))
            .map((machine) => machine.call([], 30_000)),
        );
        try {
          await saveSnapshot(cluster, name, ledger.faults, signal);
        } catch (error) {
          await resume()
            .then(sweep)
            .catch(() => undefined);
          throw error;
        }
        record('save', `snapshot ${name}`);
        await resume();
      }),

    restoreSnapshot: ({ name }) =>
      turn.run(async () => {
        await restoreSnapshot(cluster, ledger, name, (id) => injector.patient(id));
        record('restore', `snapshot ${name}`);
        for (const fault of ledger.faults) ledger.announce('fault', 'command', fault);
        await resumeAll(state, async (machine, stayPaused) => {
          if (!stayPaused) await machine.execute('cont');
          // The handshake is the slowest part of coming back, so it starts first.
          if (machine.id === CONTROL) cluster.sessions.to(CONTROL).catch(() => undefined);
        });
      }),

    sweepSnapshots: () => turn.run(sweep),
  };
}
