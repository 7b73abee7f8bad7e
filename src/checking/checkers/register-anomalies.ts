import { countLeading, groupBy, minBy } from '../../util/collections.js';
import { reserveHeap } from '../../util/heap.js';
import { quote } from '../../util/shell.js';
import type { Json, Operation } from '../history/types.js';
import { refuseOperation, show } from './describe.js';
import { EMPTY, isCertain, NONE, type Access } from './register-steps.js';
import type { Violation } from './types.js';
import { canonical } from './values.js';
import { violation } from './violations.js';

const ACCESS_BYTES = 400;

/** The writes of one value that had begun by some moment. */
interface Sources {
  count: number;
  /** The one that ends last. */
  latest: Access | undefined;
}

/**
 * The first anomaly that a few operations prove without any search: a value seen before it was
 * written, or after it was certainly replaced. Finding none says nothing about the register.
 */
export function findAnomaly(
  operations: readonly Operation[],
  accesses: readonly Access[],
  initial: Json | undefined,
): Violation | undefined {
  reserveHeap(ACCESS_BYTES * accesses.length);
  const register = new Register(accesses);
  const byEnd = register.certain.toSorted((a, b) => a.end - b.end);
  // Of what has completed: the write that began last, and such reads of two different values.
  let write: Access | undefined;
  let reads: Access[] = [];
  let next = 0;
  const replaced = new Map<number, Access>();
  for (const observer of register.certain) {
    for (let done; (done = byEnd[next]) && done.end < observer.start; next++) {
      if (done.puts !== NONE) write = write && write.start > done.start ? write : done;
      else if (done.sees !== NONE) reads = latestTwo([...reads, done]);
    }
    const { sees, puts } = observer;
    if (sees === NONE) continue;
    const sources = register.sourcesOf(sees, observer.end);
    if (sources.count === 0) return unwritten(observer, operations, register, initial);
    const earlierCas = replaced.get(sees);
    if (puts !== NONE && puts !== sees) {
      if (
        earlierCas &&
        register.sourcesOf(sees, Math.max(earlierCas.end, observer.end)).count === 1
      ) {
        const message = `An update was lost: two compare-and-sets both replaced ${seenBy(observer)}, which the register held only once.`;
        return named('lost-update', message, observer, [sources.latest, earlierCas]);
      }
      replaced.set(sees, observer);
    }
    const settled = register.settledBy(sees, sources);
    const newer = [write, reads.find((read) => read.sees !== sees)].find(
      (each) => each && each.start > (settled?.end ?? -1),
    );
    if (newer) return outdated(observer, newer, [sources.latest, settled], register);
  }
  return undefined;
}

class Register {
  readonly certain: Access[];
  readonly writers: Map<number, Access[]>;
  /** For each of `writers`, the one that ends last among it and those before it. */
  readonly #latest = new Map<number, Access[]>();
  readonly #firstObservers = new Map<number, Access>();

  constructor(accesses: readonly Access[]) {
    this.certain = accesses.filter(isCertain);
    this.writers = groupBy(accesses, ({ puts }) => puts);
    for (const [value, writers] of this.writers) {
      let latest: Access | undefined;
      const running = writers.map(
        (each) => (latest = latest && latest.end > each.end ? latest : each),
      );
      this.#latest.set(value, running);
    }
    for (const access of this.certain) {
      const first = this.#firstObservers.get(access.sees);
      if (!first || access.end < first.end) this.#firstObservers.set(access.sees, access);
    }
  }

  /** The initial value counts as a source of its own. */
  sourcesOf(value: number, position: number): Sources {
    const begun = countLeading(this.writers.get(value) ?? [], ({ start }) => start < position);
    return { count: begun + Number(value === EMPTY), latest: this.#latest.get(value)?.[begun - 1] };
  }

  /** The operation by whose end every source has taken effect. None for the initial value alone. */
  settledBy(value: number, { count, latest }: Sources): Access | undefined {
    const observer = count === 1 ? this.#firstObservers.get(value) : undefined;
    return latest && observer && observer.end < latest.end ? observer : latest;
  }
}

function latestTwo(reads: Access[]): Access[] {
  const [first, ...rest] = reads.sort((a, b) => b.start - a.start);
  const second = rest.find(({ sees }) => sees !== first?.sees);
  return [first, second].filter((each) => each !== undefined);
}

function unwritten(
  observer: Access,
  operations: readonly Operation[],
  register: Register,
  initial: Json | undefined,
): Violation {
  const value = valueSeenBy(observer);
  const isValue = (other: Json | undefined): boolean => canonical(other) === canonical(value);
  const answered = operations.find(
    ({ f, outcome, input, output = null }) =>
      f === 'write' && outcome === 'ok' && output !== null && isValue(output) && !isValue(input),
  );
  if (answered) {
    const expected =
      'it completes with another value than it was invoked with, and that one is read';
    throw refuseOperation('register', answered, expected);
  }
  const early = !register.certain.some(
    ({ end, sees, puts }) => end < observer.start && (puts !== NONE || sees !== NONE),
  );
  const argument = quote(show(value));
  const hint =
    early && initial === undefined ? ` If the register starts so, give --initial ${argument}.` : '';
  const failed = operations.findLast(
    (each) =>
      each.outcome === 'fail' &&
      each.invokeIndex < observer.end &&
      each.f !== 'read' &&
      isValue(valuePutBy(each)),
  );
  if (failed) {
    const message = `A failed write took effect: ${show(value)} was seen, and every write of it until then had failed.${hint}`;
    return violation(message, observer.operation, [failed], 'aborted-read');
  }
  const [later] = register.writers.get(observer.sees) ?? [];
  if (later) {
    const message = `The value ${show(value)} was seen before anybody wrote it.${hint}`;
    return named('future-read', message, observer, [later]);
  }
  const message = `A value that nobody wrote was seen: ${show(value)}.${hint}`;
  return named('unwritten-value', message, observer, []);
}

/** `observer` saw a value after `newer` had shown another, and nothing could have put it back. */
function outdated(
  observer: Access,
  newer: Access,
  [source, settled]: (Access | undefined)[],
  register: Register,
): Violation {
  const old = seenBy(observer);
  // The first read of the old value matters only if its write alone does not come before `newer`.
  const origin = [source, source && source.end > newer.start ? settled : undefined];
  if (newer.puts === NONE) {
    const writers = (register.writers.get(newer.sees) ?? []).filter(
      ({ start }) => start < newer.end,
    );
    const isLater =
      newer.sees !== EMPTY && writers.every(({ start }) => start > (settled?.end ?? -1));
    const shown = [source, settled, newer, writers.at(-1)];
    const facts = `${old} was seen after ${seenBy(newer)} had been read`;
    return isLater
      ? named('stale-read', `A stale read: ${facts}, which is newer.`, observer, shown)
      : named(
          'conflicting-reads',
          `Reads disagree: ${facts}, and no write could have come between.`,
          observer,
          shown,
        );
  }
  const written = show(valuePutBy(newer.operation));
  const facts = `${old} was seen after the write of ${written} had been acknowledged`;
  const after = register.certain.filter(({ end }) => end > observer.start);
  const seenAgain = after.some(({ sees }) => sees === newer.puts);
  const proof = seenAgain ? undefined : proofOfLoss(observer, after, register);
  if (proof) {
    const message = `An acknowledged write was lost: ${facts}, and ${proof.reason}.`;
    return named('lost-write', message, observer, [...origin, newer, ...proof.accesses]);
  }
  const caveat = seenAgain ? '' : ` Nothing saw ${written} afterwards, so it may have been lost.`;
  return named('stale-read', `A stale read: ${facts}.${caveat}`, observer, [...origin, newer]);
}

/** One old read may come from a replica that lags. These show that the service itself went back. */
function proofOfLoss(
  observer: Access,
  after: readonly Access[],
  register: Register,
): { reason: string; accesses: Access[] } | undefined {
  const agreeing = after.filter(
    ({ sees, start }) => sees === observer.sees && start >= observer.start,
  );
  const rewritten = register.writers.get(observer.sees)?.some(({ end }) => end > observer.start);
  if (rewritten) return undefined;
  const cas = agreeing.find(({ puts }) => puts !== NONE);
  if (cas) return { reason: 'a compare-and-set succeeded on the old value', accesses: [cas] };
  const last = minBy(after, ({ start }) => -start);
  if (last && agreeing.includes(last)) {
    return { reason: 'the last read still has the old value', accesses: [last] };
  }
  const replicaOf = ({ operation }: Access): number | undefined => operation.replica;
  const asked = groupBy(register.certain, replicaOf);
  const answers = [...groupBy(agreeing, replicaOf).values()].flatMap((each) => each.slice(0, 1));
  if (asked.size < 3 || answers.length < asked.size) return undefined;
  return { reason: 'every replica returned the old value', accesses: answers };
}

function named(
  anomaly: string,
  message: string,
  culprit: Access,
  others: readonly (Access | undefined)[],
): Violation {
  const operations = others.map((each) => each?.operation);
  return violation(message, culprit.operation, operations, anomaly);
}

function valueSeenBy({ operation: { f, input, output } }: Access): Json {
  return (f === 'cas' ? (input as Json[])[0] : output) ?? null;
}

function valuePutBy({ f, input }: Operation): Json {
  return (f === 'cas' ? (input as Json[])[1] : input) ?? null;
}

function seenBy(access: Access): string {
  return show(valueSeenBy(access));
}
