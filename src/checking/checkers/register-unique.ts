// Decides a register on which no value is written twice, by ordering the chains of register-chains.ts.
//
// Some chains hold the register for a time, one after another. Any other must fit into the instant
// between two of those, and needs no place of its own in the search. Each holder begins as late as it
// can, which never loses an order. Without refused compare-and-sets there is then never a choice, and
// this is Gibbons and Korach's test of zones. A refusal ends a holder's time early, and if no write is
// due by then, the search has to choose which of the open ones to spend.
import { reserveHeap } from '../../util/heap.js';
import { chainsOf, lastsUntil, type Chain } from './register-chains.js';
import type { Access } from './register-steps.js';

export type UniqueResult =
  | { verdict: 'valid' }
  /** Memory ran out. */
  | { verdict: 'unknown' }
  /** No order gets past `stuck`. `around` are the operations that prevent every position for it. */
  | { verdict: 'invalid'; stuck: Access | undefined; around: Access[] };

interface Position {
  holder: Chain;
  /** The time by which the next holder must begin. */
  deadline: number;
  /** The chains before this index are in order. */
  from: number;
  /** The chains from there on that have been holders already. */
  spent: readonly Chain[];
  /** How many of the spare writes have been holders. */
  spares: number;
}

/** A position at which no chain is due, and how far the search has got through the open ones. */
interface Choice {
  position: Position;
  index: number;
  /** Of the chains that fit into one instant and can last without limit, only the first is worth trying. */
  triedPlain: boolean;
}

const WORK_PER_PAUSE = 32_768;
const POSITION_BYTES = 200;

/** Undefined if a value is written twice. Otherwise it yields every millisecond or so. */
export function* searchUnique(
  accesses: readonly Access[],
  memoryBytes: number,
): Generator<void, UniqueResult | undefined> {
  const chains = chainsOf(accesses);
  if (!chains) return undefined;
  if ('orphan' in chains) return { verdict: 'invalid', stuck: chains.orphan, around: [] };
  const search = new ChainSearch(chains.initial, chains.written);
  for (let pauseAt = WORK_PER_PAUSE; search.position?.deadline !== Infinity;) {
    if (!search.move()) return invalid(accesses, search.conflict());
    if (search.bytes > memoryBytes) return { verdict: 'unknown' };
    if (search.work < pauseAt) continue;
    pauseAt = search.work + WORK_PER_PAUSE;
    yield;
  }
  return { verdict: 'valid' };
}

function invalid(accesses: readonly Access[], times: readonly number[]): UniqueResult {
  const around = accesses.filter(({ start, end }) => times.includes(start) || times.includes(end));
  return { verdict: 'invalid', stuck: around.find(({ end }) => end === times[0]), around };
}

class ChainSearch {
  /** Undefined after a dead end. */
  position: Position | undefined;
  work = 0;
  bytes = 0;
  /** By `firstEnd`. */
  readonly #chains: Chain[] = [];
  /** Writes of unknown outcome that nothing saw or expected. They differ only in their start. */
  readonly #spares: Chain[] = [];
  /** For each of the chains, the earliest start among it and those after it. */
  readonly #firstStarts: number[];
  readonly #choices: Choice[] = [];
  /** The positions that offered a choice, by their deadline. */
  readonly #memo = new Map<number, Position[]>();
  #furthest: Position;

  constructor(initial: Chain, written: readonly Chain[]) {
    for (const chain of written) {
      (chain.firstEnd === Infinity && !chain.refused ? this.#spares : this.#chains).push(chain);
    }
    this.#chains.sort((a, b) => (a.firstEnd < b.firstEnd ? -1 : Number(a.firstEnd > b.firstEnd)));
    let first = Infinity;
    this.#firstStarts = this.#chains
      .toReversed()
      .map(({ start }) => (first = Math.min(first, start)))
      .reverse();
    this.#furthest = { holder: initial, deadline: -1, from: 0, spent: [], spares: 0 };
    this.position = this.#positionAfter(this.#furthest, initial, -1);
  }

  /** Goes on to the next holder, or back to the last choice. False if nothing is left to try. */
  move(): boolean {
    const { position } = this;
    if (position) {
      if (position.deadline > this.#furthest.deadline) this.#furthest = position;
      this.position = this.#takeDue(position);
      return true;
    }
    const choice = this.#choices.at(-1);
    if (!choice) return false;
    this.position = this.#takeOpen(choice);
    if (!this.position) this.#choices.pop();
    return true;
  }

  /** The times that show why the search got no further. The first is the end that it cannot pass. */
  conflict(): number[] {
    const { holder, deadline, from } = this.#furthest;
    const due = deadline === -1 ? holder : this.#chains.find((each) => each.firstEnd === deadline);
    const end = due ? this.#deadlineOf(due, deadline, from) : deadline;
    const conflicting = this.#chains.find(({ firstEnd }) => firstEnd === end);
    const shown = [due ?? holder, conflicting].filter((chain) => chain !== undefined);
    const times = shown.flatMap(({ start, firstEnd, lastStart }) => [start, firstEnd, lastStart]);
    return [end, ...times].filter(Number.isFinite);
  }

  /** A chain that must begin by the deadline is of no use later, so taking it loses nothing. */
  #takeDue(position: Position): Position | undefined {
    const { deadline, from } = position;
    let index = from;
    for (let chain; (chain = this.#chains[index]) && chain.firstEnd <= deadline; index++) {
      const next = this.#positionAfter(position, chain, chain.firstEnd);
      if (next) return next;
    }
    const spent = position.spent.filter(({ firstEnd }) => firstEnd > deadline);
    const here = { ...position, from: index, spent };
    // If the deadline is a chain's own, every other holder would have the same.
    const isForced = this.#chains[index - 1]?.firstEnd === deadline;
    if (isForced || !this.#isNew(here)) return undefined;
    this.#choices.push({ position: here, index, triedPlain: false });
    return undefined;
  }

  /** The chains that are due soonest come first, and the spare writes, which are never due, come last. */
  #takeOpen(choice: Choice): Position | undefined {
    const { position } = choice;
    const { deadline, spent, spares } = position;
    while ((this.#firstStarts[choice.index] ?? Infinity) < deadline) {
      const chain = this.#chains[choice.index++] as Chain;
      this.work++;
      if (chain.start > deadline || spent.includes(chain)) continue;
      const isPlain = !chain.refused && chain.lastStart < deadline;
      if (isPlain && choice.triedPlain) continue;
      choice.triedPlain ||= isPlain;
      const next = this.#positionAfter(position, chain, deadline);
      if (next) return next;
    }
    const spare = this.#spares[spares];
    if (!spare || choice.triedPlain) return undefined;
    choice.triedPlain = true;
    const next = this.#positionAfter(position, spare, deadline);
    return (
      next && { ...next, spent: next.spent.filter((each) => each !== spare), spares: spares + 1 }
    );
  }

  /** The position once `holder` has begun at `begin`, if it can, and if that gains any time. */
  #positionAfter(position: Position, holder: Chain, begin: number): Position | undefined {
    if (position.spent.includes(holder)) return undefined;
    const deadline = this.#deadlineOf(holder, begin, position.from);
    if (deadline <= position.deadline || deadline < holder.lastStart) return undefined;
    const settled = Math.max(begin, holder.lastStart);
    let { from, spent } = position;
    while ((this.#chains[from]?.firstEnd ?? Infinity) <= settled) from++;
    if (spent.length > 0) spent = spent.filter(({ firstEnd }) => firstEnd > settled);
    if (holder.firstEnd > settled && begin !== -1) spent = [...spent, holder];
    return { holder, deadline, from, spent, spares: position.spares };
  }

  /** A holder lasts until a refusal, or until a chain is due that could not happen before it. */
  #deadlineOf(holder: Chain, begin: number, from: number): number {
    let index = from;
    for (let chain; (chain = this.#chains[index]); index++) {
      if (chain.lastStart > begin && chain !== holder) break;
    }
    this.work += 8 + index - from;
    return Math.min(this.#chains[index]?.firstEnd ?? Infinity, lastsUntil(holder, begin));
  }

  /** Remembers a position, unless one has been tried that had the same deadline and had spent less. */
  #isNew(position: Position): boolean {
    const { deadline, spent, spares } = position;
    const tried = this.#memo.get(deadline) ?? [];
    this.work += tried.length * (1 + spent.length);
    const isAsGood = (other: Position): boolean =>
      other.spares <= spares && other.spent.every((chain) => spent.includes(chain));
    if (tried.some(isAsGood)) return false;
    tried.push(position);
    this.#memo.set(deadline, tried);
    const bytes = POSITION_BYTES + 8 * spent.length;
    reserveHeap(bytes);
    this.bytes += bytes;
    return true;
  }
}
