import type { Cluster } from '../guests/cluster.js';
import { ENDS_WITH_MEMORY } from './guest-effects.js';
import type { Ledger } from './ledger.js';
import { recordEvent, type TimelineEvent } from './timeline.js';
import type { FaultRecord } from './types.js';

/** An event that is this old waited in the guest while no supervisor ran. */
const LATE_MS = 3000;

/** Keeps the ledger and the timeline true to what others do: the control script, and reboots. */
export function watchGuests(cluster: Cluster, ledger: Ledger): void {
  const save = (): void => void ledger.save().catch(() => undefined);
  const ended = (
    record: FaultRecord,
    id: number,
    source: TimelineEvent['source'],
    at?: number,
  ): void => {
    ledger.release(record.id, [id]);
    ledger.announce('heal', source, { ...record, targets: [id] }, at);
    save();
  };

  const onVerb = ([verb = '', replica, guestTime]: string[]): void => {
    const id = Number(replica);
    const at = Date.now() - Number(guestTime) > LATE_MS ? Number(guestTime) : Date.now();
    const note = (action: TimelineEvent['action']): void =>
      recordEvent(
        cluster.workspace,
        { action, source: 'control', description: `${verb} ${id}` },
        at,
      );
    if (verb === 'isolate' || verb === 'crash') {
      if (ledger.find(id, verb)) return note('fault');
      const record = ledger.number({ effect: { kind: verb }, targets: [id], links: [], seed: 0 });
      ledger.add({ ...record, since: at });
      ledger.announce('fault', 'control', record, at);
      const pause = verb === 'crash' ? ledger.find(id, 'pause-process') : undefined;
      if (pause) ended(pause, id, 'control', at);
      save();
    } else if (verb === 'heal' || verb === 'restart') {
      const record = ledger.find(id, verb === 'heal' ? 'isolate' : 'crash');
      if (record) ended(record, id, 'control', at);
      else note('heal');
    } else {
      note(verb === 'reboot' ? 'reboot' : 'import');
    }
  };

  for (const machine of cluster.machines) {
    machine.on('event', onVerb);
    machine.on('amnesia', () => {
      for (const record of ledger.on(machine.id)) {
        if (ENDS_WITH_MEMORY.includes(record.effect.kind)) ended(record, machine.id, 'guest');
      }
    });
  }
}
