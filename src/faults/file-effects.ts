import type { Machine } from '../guests/machine.js';
import { TestbedError } from '../host/errors.js';
import { seededRandom } from '../host/random.js';
import { allEnded } from '../host/wait.js';
import type { FileEffect } from './types.js';

/** Damages the file on every machine, or on none. Gives the effect with its offset filled in. */
export async function damageFiles(
  effect: FileEffect,
  machines: Machine[],
  seed: number,
): Promise<FileEffect> {
  const { path } = effect;
  const sizes = await allEnded(
    machines.map(async (machine) => Number(await machine.call(['file-size', path]))),
  );
  const size = Math.min(...sizes);
  const needed = effect.kind === 'file-truncate' ? effect.bytes : (effect.offset ?? 0) + 1;
  if (size < needed) {
    const message = `${path} on ${machines[sizes.indexOf(size)]?.name} has only ${size} bytes.`;
    throw new TestbedError('input', message, 'Give a smaller number, or another file.');
  }
  const everywhere = (verb: string, amount: number): Promise<string[]> =>
    allEnded(machines.map((machine) => machine.call([verb, path, amount])));
  if (effect.kind === 'file-truncate') {
    await everywhere('file-cut', effect.bytes);
    return effect;
  }
  const offset = effect.offset ?? Math.floor(seededRandom(seed)() * size);
  await everywhere('file-flip', offset);
  return { ...effect, offset };
}
