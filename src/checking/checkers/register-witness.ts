import type { Operation } from '../history/types.js';
import { EMPTY, isCertain, NONE, registerSteps, type Access } from './register-steps.js';
import { search } from './search.js';
import type { Violation } from './types.js';
import { minBy } from '../../util/collections.js';

/** Bounds on the effort, since the verdict is known already and this only illustrates it. */
const MAX_NEIGHBOURS = 256;
const MAX_PAUSES = 200;
const MAX_OPERATIONS = 16;

type Witness = Pick<Violation, 'operations' | 'culprit'>;

/** That a write happened or, if `saw`, that an operation could only happen on seeing its value. */
interface Claim {
  access: Access;
  saw: boolean;
}

/**
 * A few operations near `stuck` that cannot be ordered even on their own, or undefined.
 *
 * Deleting operations freely would "prove" too much, since a read without its write is always
 * wrong. So a claim to have seen a value brings along every write that it could have seen, and then
 * no order of the part implies no order of the whole.
 */
export function findWitness(accesses: readonly Access[], stuck: Access): Witness | undefined {
  const sources = new Map<Access, Access[]>();
  const partOf = (claims: readonly Claim[]): Access[] => {
    const part = new Map<Access, Access>();
    for (const { access, saw } of claims) {
      if (saw && !sources.has(access)) sources.set(access, sourcesOf(access, accesses));
      for (const write of saw ? (sources.get(access) ?? []) : [access]) {
        if (!part.has(write)) part.set(write, { ...write, sees: NONE });
      }
      if (saw) part.set(access, access);
    }
    return [...part.values()];
  };
  let pauses = 0;
  const blamedBy = (claims: readonly Claim[]): Operation | undefined => {
    const work = search(EMPTY, registerSteps(partOf(claims)), Infinity);
    for (; pauses < MAX_PAUSES; pauses++) {
      const { done, value } = work.next();
      if (done) return value.verdict === 'invalid' ? value.furthest.open[0]?.operation : undefined;
    }
    return undefined;
  };

  const nearby = claimsAround(stuck, accesses);
  let count = 4;
  for (; !blamedBy(nearby.slice(0, count)); count *= 2) {
    if (count >= nearby.length) return undefined;
  }
  const rough = shrink(nearby.slice(0, count), blamedBy);
  // A read may have stayed only for a write that it brings along, so offer those on their own.
  const writes = partOf(rough).filter((access) => access.puts !== NONE && isCertain(access));
  const bare = nearby.filter(
    ({ access, saw }) => !saw && writes.some(({ start }) => start === access.start),
  );
  const claims = shrink([...bare, ...rough], blamedBy);
  const operations = partOf(claims).map(({ operation }) => operation);
  return operations.length > MAX_OPERATIONS ? undefined : { operations, culprit: blamedBy(claims) };
}

/** The culprit's claims, then those of what came before it, latest first, then those after it. */
function claimsAround(culprit: Access, accesses: readonly Access[]): Claim[] {
  const others = accesses.filter((access) => access !== culprit);
  const before = others.filter(({ start }) => start < culprit.end).slice(-MAX_NEIGHBOURS);
  const after = others.filter(({ start }) => start > culprit.end).slice(0, MAX_NEIGHBOURS);
  // A claim about an unknown cas brings along the most writes, so those are a last resort.
  before.reverse().sort((a, b) => Number(isCertain(b)) - Number(isCertain(a)));
  const claims: Claim[] = [];
  for (const access of [culprit, ...before, ...after]) {
    if (access.puts !== NONE && isCertain(access)) claims.push({ access, saw: false });
    if (access.sees !== NONE || access.avoids !== NONE) claims.push({ access, saw: true });
  }
  return claims;
}

/** The writes that `observer` could have seen or, if there are none, the one that comes closest. */
function sourcesOf(observer: Access, accesses: readonly Access[]): Access[] {
  let overwrittenBefore = -1;
  for (const { puts, start, end } of accesses) {
    if (puts !== NONE && end < observer.start)
      overwrittenBefore = Math.max(overwrittenBefore, start);
  }
  const refused = observer.avoids !== NONE;
  const explains = ({ puts }: Access): boolean =>
    refused ? puts !== NONE && puts !== observer.avoids : puts === observer.sees;
  const writes = accesses.filter((access) => explains(access) && access !== observer);
  const begun = writes.filter(({ start }) => start < observer.end);
  const possible = begun.filter(({ end }) => end > overwrittenBefore);
  if (possible.length > 0 || refused) return possible;
  const closest = minBy(begun, ({ end }) => -end) ?? writes[0];
  return closest ? [closest] : [];
}

/** Drops ever smaller runs of items, from the back, for as long as `holds` stays true. */
function shrink<T>(items: T[], holds: (items: readonly T[]) => unknown): T[] {
  let kept = items;
  for (let size = 2 ** Math.ceil(Math.log2(items.length) - 1); size >= 1; size /= 2) {
    for (let end = kept.length; end > 0; end -= size) {
      const start = Math.max(0, end - size);
      const rest = kept.toSpliced(start, end - start);
      if (holds(rest)) kept = rest;
    }
  }
  return kept;
}
