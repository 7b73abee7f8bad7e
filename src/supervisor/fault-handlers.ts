import { presentFault } from '../faults/describe.js';
import type { Target } from '../faults/request.js';
import { formatTarget, resolveTarget } from '../faults/targets.js';
import type { Effect, Fault } from '../faults/types.js';
import { TestbedError } from '../host/errors.js';
import type { Handlers } from './server.js';
import type { State } from './state.js';

export function faultHandlers(
  state: State,
): Pick<Handlers, 'inject' | 'heal' | 'revive' | 'faults'> {
  const { cluster, ledger, injector, turn } = state;
  const resolve = async (target: Target, control: boolean): Promise<number[]> =>
    resolveTarget(target, await injector.scene([target]), { control });

  /** A guest that went off by itself becomes a fault, so that one path turns every guest on. */
  const admitOutages = (guests: number[]): void => {
    const targets = guests.filter(
      (id) => !cluster.machine(id).running && !ledger.find(id, 'power-off'),
    );
    if (targets.length === 0) return;
    const record = ledger.number({ effect: { kind: 'power-off' }, targets, links: [], seed: 0 });
    ledger.add(record);
    ledger.announce('fault', 'guest', record);
  };

  const undo = async (
    kinds: Effect['kind'][],
    guests: number[],
    condition: string,
  ): Promise<Fault[]> => {
    const healed = await injector.heal(
      { which: ({ effect }) => kinds.includes(effect.kind), guests },
      'command',
    );
    if (healed.length > 0) return healed;
    const message = `Nothing to do: no replica of ${formatTarget(guests)} is ${condition}.`;
    throw new TestbedError('fault', message, 'See `allocdb-qemu-testbed fault list`.');
  };

  return {
    inject: ({ request }) => turn.share(() => injector.inject(request)),

    heal: ({ target, fault }) =>
      turn.share(async () => {
        const guests = target === undefined ? undefined : await resolve(target, true);
        return injector.heal(
          { which: ({ id }) => fault === undefined || id === fault, guests },
          'command',
        );
      }),

    revive: ({ verb, target, process }) =>
      turn.share(async () => {
        const guests = await resolve(target, false);
        if (verb === 'resume')
          return undo(process ? ['pause-process'] : ['pause', 'pause-process'], guests, 'paused');
        admitOutages(guests);
        return undo(['power-off'], guests, 'off');
      }),

    faults: () => ledger.faults.map(presentFault),
  };
}
