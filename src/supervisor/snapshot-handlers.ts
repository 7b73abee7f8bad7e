import { releaseGuest } from '../faults/release.js';
import { recordEvent } from '../faults/timeline.js';
import type { VirtualMachine } from '../guests/interface.js';
import { ignored } from '../host/debug.js';
import { throwIfAborted } from '../host/errors.js';
import { allEnded } from '../host/wait.js';
import { restoreSnapshot } from '../snapshots/restore.js';
import { saveSnapshot } from '../snapshots/save.js';
import { sweepTags } from '../snapshots/tags.js';
import { CONTROL } from '../workspace/topology.js';
import type { Handlers } from './server.js';
import type { State } from './state.js';

export function snapshotHandlers(
  { guests, ledger, access, turn }: State,
  openSsh: () => Promise<unknown>,
): Pick<Handlers, 'saveSnapshot' | 'restoreSnapshot' | 'sweepSnapshots'> {
  const record = (action: 'save' | 'restore', name: string): void =>
    recordEvent(guests.workspace, { action, source: 'command', description: `snapshot ${name}` });
  const sweep = (): Promise<void> => sweepTags(guests.workspace, guests.machines);
  const isPaused = ({ id }: VirtualMachine): boolean => ledger.expectedState(id).paused;
  const awake = (): VirtualMachine[] => guests.running.filter((machine) => !isPaused(machine));
  const release = (machine: VirtualMachine): Promise<void> =>
    isPaused(machine)
      ? machine.releaseAfterSave(true)
      : releaseGuest(access, machine.id, () => machine.releaseAfterSave(false));
  const releaseAll = (): Promise<unknown> => allEnded(guests.running.map(release));

  return {
    saveSnapshot: ({ name }, { signal }) =>
      turn.run(async () => {
        throwIfAborted(signal);
        // This also shows that no guest is in the middle of a boot, with nobody to set its clock.
        await allEnded(awake().map((machine) => machine.call([], 30_000)));
        try {
          await saveSnapshot(guests, name, ledger.faults, signal);
        } catch (error) {
          await releaseAll().then(sweep).catch(ignored('cleaning up after a failed save'));
          throw error;
        }
        record('save', name);
        await releaseAll();
      }),

    restoreSnapshot: ({ name, plan }, { signal }) =>
      turn.run(async () => {
        await restoreSnapshot(access, name, plan, signal);
        record('restore', name);
        for (const fault of ledger.faults) ledger.announce('fault', 'command', fault);
        const resume = async (machine: VirtualMachine): Promise<void> => {
          await machine.resume();
          // The handshake is the slowest part of coming back, so it starts first.
          if (machine.id === CONTROL) openSsh().catch(ignored('opening SSH after a restore'));
        };
        await allEnded(awake().map((each) => releaseGuest(access, each.id, () => resume(each))));
      }),

    sweepSnapshots: () => turn.run(sweep),
  };
}
