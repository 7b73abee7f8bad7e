import type { Drawing } from '../../cluster/faults/definition.js';
import {
  FAULT_KINDS,
  kindNamed,
  type FaultKind,
  type FaultRequest,
} from '../../cluster/faults/table.js';
import { TestbedError } from '../../util/errors.js';
import { didYouMean } from '../../util/suggest.js';

export type Recipe = Drawing<FaultRequest>;

/** Long enough for an election under emulation, and for clients to see what follows from it. */
export const USUAL_SECONDS: [number, number] = [10, 14];

/** The kinds that can be drawn, in the order in which a schedule first takes them. */
export const RECIPES: Readonly<Partial<Record<FaultKind, Recipe>>> = Object.fromEntries(
  FAULT_KINDS.map(kindNamed).flatMap(({ name, drawing }) =>
    drawing === 'never' ? [] : [[name, drawing]],
  ),
);

/** The kinds that the words of `--faults` name, each once and whatever their order was. */
export function parseKinds(given: readonly string[]): FaultKind[] {
  const known = FAULT_KINDS.filter((kind) => kind in RECIPES);
  const words = given.flatMap((each) => each.split(',')).map((word) => word.trim().toLowerCase());
  if (words.every((word) => word === 'none')) return [];
  const stray = words.find((word) => !Object.hasOwn(RECIPES, word));
  if (stray === undefined) return known.filter((kind) => words.includes(kind));
  if (FAULT_KINDS.some((kind) => kind === stray)) {
    const hint = 'Write it as a step of a schedule file, and give that with --schedule.';
    throw new TestbedError('input', `${stray} cannot be undone, so no run draws it.`, hint);
  }
  const hint = `${didYouMean(stray, known)}Give some of ${known.join(', ')}, or only none.`;
  throw new TestbedError('input', `"${stray}" is not a kind of fault.`, hint);
}
