import type { ClusterShape } from '../../../cluster/faults/drawing.js';
import { kindNamed, kindNames, type FaultKind } from '../../../cluster/faults/table.js';
import { inputError } from '../../../util/errors.js';
import { didYouMean } from '../../../util/suggest.js';
import type { Schedule } from '../types.js';

export interface DrawInput extends ClusterShape {
  seed: number;
  /** Ignored by a strategy that makes the load as long as its faults need. */
  durationMs?: number;
}

/** One way to draw schedules. */
export interface DrawStrategy {
  /** The kinds that it can draw, in the table's order. */
  kinds(): FaultKind[];
  /** The kinds that it draws without `--faults`. With a shape, it may leave out those that cannot matter there. */
  defaultKinds(shape?: ClusterShape): FaultKind[];
  /** A word of `--faults` that stands for the default kinds. Without one, an empty list means `none`. */
  defaultWord?: string;
  /** The result depends on nothing but the arguments. */
  draw(kinds: readonly FaultKind[], input: DrawInput): { schedule: Schedule; theme?: string };
}

/** The kinds that the words of `--faults` name, each once and in the table's order. */
export function parseKinds(
  strategy: DrawStrategy,
  given?: readonly string[],
  shape?: ClusterShape,
): FaultKind[] {
  const lackOf = (kind: FaultKind): string[] | undefined =>
    kindNamed(kind).drawing.lacks?.(shape ?? { replicas: 1 });
  const usual = strategy.defaultKinds(shape).filter((kind) => !lackOf(kind));
  if (given === undefined) return usual;
  const { defaultWord } = strategy;
  const words = given.flatMap((each) => each.split(',')).map((word) => word.trim().toLowerCase());
  if (words.length === 0 && defaultWord !== undefined) words.push('');
  if (words.every((word) => word === 'none')) return [];
  const drawable = strategy.kinds();
  const known: string[] = defaultWord === undefined ? drawable : [...drawable, defaultWord];
  const unknown = words.find((word) => !known.includes(word));
  if (unknown === undefined) {
    const defaults = words.some((word) => word === defaultWord) ? usual : [];
    for (const kind of drawable.filter((each) => words.includes(each))) {
      const [problem, hint = ''] = lackOf(kind) ?? [];
      if (problem) throw inputError(`No run can draw ${kind}: ${problem}.`, hint);
    }
    return drawable.filter((kind) => words.includes(kind) || defaults.includes(kind));
  }
  if (kindNames(({ irreversible }) => irreversible).some((kind) => kind === unknown)) {
    const hint = 'Write it as a step of a schedule file, and give that with --schedule.';
    throw inputError(`${unknown} cannot be undone, so no run draws it.`, hint);
  }
  const hint = `${didYouMean(unknown, known)}Give some of ${known.join(', ')}, or only none.`;
  throw inputError(`"${unknown}" is not a kind of fault.`, hint);
}
