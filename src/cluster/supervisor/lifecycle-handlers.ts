import type { QemuGuests } from '../../machines/guests/qemu-guests.js';
import type { QemuMachine } from '../../machines/guests/qemu-machine.js';
import { shutDown } from '../../machines/guests/shutdown.js';
import { CONTROL } from '../../machines/workspace/topology.js';
import { throwIfAborted } from '../../util/errors.js';
import { allEnded } from '../../util/wait.js';
import { correctClock } from '../faults/expected-state.js';
import { behaviourOf } from '../faults/table.js';
import { recordEvent, type TimelineEvent } from '../faults/timeline.js';
import type { FaultRecord } from '../faults/types.js';
import type { Handlers } from './server.js';
import type { State } from './state.js';

export function lifecycleHandlers(
  { ledger, access, queue }: State,
  cluster: QemuGuests,
): Pick<Handlers, 'boot' | 'shutDown' | 'probe' | 'call' | 'replaceSeed' | 'note' | 'setClocks'> {
  const machines = (ids?: number[]): QemuMachine[] =>
    ids?.map((id) => cluster.machine(id)) ?? cluster.machines;
  const record = (action: TimelineEvent['action'], description: string): void =>
    recordEvent(cluster.workspace, { action, source: 'command', description });

  return {
    boot: (_, { signal }) =>
      queue.run(async () => {
        throwIfAborted(signal);
        if (cluster.running.length === 0) {
          await cluster.reloadPlan();
          ledger.replace(ledger.faults.filter(outlastsStop));
          ledger.stopTimers();
          await ledger.save();
          record('start', 'the guests boot');
        }
        const off = cluster.machines.filter((machine) => !machine.running);
        const boot = async (machine: QemuMachine): Promise<void> => {
          await access.target(machine.id).launch();
          await machine.resume();
        };
        await allEnded(off.map(boot));
        return off.map(({ id }) => id);
      }),

    // This does not wait in the queue, so that it works when another call is stuck.
    shutDown: async ({ guests, graceMs }) => {
      const running = machines(guests).filter((machine) => machine.running);
      if (running.length === cluster.running.length) {
        ledger.stopTimers();
        record('stop', 'the guests shut down, and every fault ends');
      }
      const clean = await allEnded(running.map((machine) => shutDown(machine, graceMs)));
      return running.filter((_, index) => !clean[index]).map(({ id }) => id);
    },

    probe: async ({ guests, depth, timeoutMs }) => {
      const found = await Promise.all(machines(guests).map((each) => each.probe(depth, timeoutMs)));
      return found.map((each) =>
        each.id === CONTROL || access.members.includes(each.id)
          ? each
          : { ...each, member: false, leader: false },
      );
    },

    call: ({ guest, words, timeoutMs }) => cluster.machine(guest).call(words, timeoutMs),

    replaceSeed: ({ guest }) => queue.share(() => cluster.machine(guest).replaceSeed()),

    note: ({ action, description }) => Promise.resolve(record(action, description)),

    setClocks: async () => {
      await allEnded(cluster.running.map(({ id }) => correctClock(access.target(id))));
    },
  };
}

function outlastsStop({ effect }: FaultRecord): boolean {
  const behaviour = behaviourOf(effect);
  return behaviour.actsOn === 'guest' && behaviour.keptIn === 'guest-disk';
}
