// What the kinds that damage a file have in common.
import type { VirtualMachine } from '../../machines/guests/interface.js';
import { inputError } from '../../util/errors.js';
import { allEnded } from '../../util/wait.js';
import type { GuestBehaviour } from './definition.js';

/** As the `path` of a schedule's step: one of the data folder's files, drawn from the seed. */
export const ANY_FILE = '*';

export const DAMAGE: Omit<GuestBehaviour<unknown>, 'prepare' | 'apply' | 'operation'> = {
  actsOn: 'guest',
  keptIn: 'guest-memory',
  healingOrder: 35,
  needsGuest: 'both',
  stacks: true,
  irreversible: true,
  // Any request will do: it is answered only after the damage has been done.
  undo: (_, { machine }) => machine.callInOrder(['probe', 'boot']),
};

/** The file's smallest size among the machines, which must be at least `needed`. */
export async function smallestSize(
  machines: VirtualMachine[],
  path: string,
  needed: number,
): Promise<number> {
  const sizes = await allEnded(
    machines.map(async (machine) => Number(await machine.call(['file-size', path]))),
  );
  const size = Math.min(...sizes);
  if (size >= needed) return size;
  const message = `${path} on ${machines[sizes.indexOf(size)]?.name} has only ${size} bytes.`;
  throw inputError(message, 'Give a smaller number, or another file.');
}
