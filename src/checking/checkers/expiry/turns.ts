import { countLeading } from '../../../util/collections.js';
import { reserveHeap } from '../../../util/heap.js';
import type { Operation } from '../../history/types.js';
import { endOf } from '../linearizable.js';
import { BEGINNING, place } from './holding.js';
import type { Holding, Instant, Placement, Setting, Term } from './holding.js';
import { Remaining } from './remaining.js';

/** One holder of a lock. Its `id` is a fencing token, or a name. */
export interface Holder extends Holding {
  id: number | string;
  /** Absent if it was only seen: then some acquire of unknown outcome got it. */
  acquire?: Operation;
}

/** Acquires of unknown outcome that have one TTL, in order of invocation. The earliest is always the best. */
export interface OpenAcquires {
  ttl: number;
  calls: readonly Operation[];
}

/** Why a holder cannot come next. Without a placement, no acquire can have got it. */
export interface DeadEnd {
  holder: Holder;
  term?: Term;
  placement?: Placement;
}

/** One turn of the order that is being tried. */
interface Turn {
  from: Instant;
  holder: number;
  /** Which of the open acquires it has, or is trying. */
  group: number;
  /** The holders that are yet to be tried in its place. Listed only once the first has failed. */
  others?: number[];
}

const UNTRIED = Infinity;
const LOOKAHEAD = 4;
const WORK_PER_PAUSE = 1024;
const BYTES = { holder: 350, deadState: 200 };

/**
 * Looks for an order of a lock's holders, each with an acquire, in which every turn fits. Fencing
 * tokens fix the order, and one TTL fixes the acquires, and then there is only one thing to try.
 * Without tokens, there is a choice only among holders whose calls all overlap.
 */
export class Turns {
  readonly #remaining: Remaining;
  readonly #used: number[];
  /** For each set of holders and acquires that is left, the instants from which it cannot be arranged. */
  readonly #dead = new Map<string, Instant[]>();
  readonly #path: Turn[] = [];
  readonly #hasChoices: boolean;
  #furthest: { depth: number; deadEnd: DeadEnd } | undefined;
  #bytes: number;
  #work = 0;

  /** `holders` are in order of their tokens if `fenced`, and `open` in order of TTL. */
  constructor(
    private readonly holders: readonly Holder[],
    private readonly fenced: boolean,
    private readonly open: readonly OpenAcquires[],
    private readonly setting: Setting,
  ) {
    this.#remaining = new Remaining(holders);
    this.#used = open.map(() => 0);
    this.#hasChoices = !fenced || open.length > 1;
    this.#bytes = BYTES.holder * holders.length;
  }

  /** If there is no such order, the dead end of the one that gets furthest. */
  *arrange(memoryBytes: number): Generator<void, DeadEnd | 'arranged' | 'out-of-memory'> {
    const path = this.#path;
    let turn = this.#begin(BEGINNING);
    while (turn) {
      if (this.#bytes > memoryBytes) return 'out-of-memory';
      if (++this.#work >= WORK_PER_PAUSE) {
        this.#work = 0;
        yield;
      }
      if (this.#advance(turn)) {
        const end = this.#try(turn);
        if (!end) continue;
        this.#take(turn);
        if (this.#isDead(end)) this.#takeBack();
        else turn = this.#begin(end);
      } else if (this.#hasChoices && path.length > 0) {
        this.#markDead(turn.from);
        turn = this.#takeBack();
      } else {
        return this.#furthest?.deadEnd as DeadEnd;
      }
    }
    return 'arranged';
  }

  #begin(from: Instant): Turn | undefined {
    const depth = this.#path.length;
    if (depth === this.holders.length) return undefined;
    return { from, holder: this.fenced ? depth : this.#remaining.firstSeen(), group: UNTRIED };
  }

  /** Moves on to the next choice of holder and acquire, if there is one. */
  #advance(turn: Turn): boolean {
    for (;;) {
      const holder = this.holders[turn.holder] as Holder;
      const untried = turn.group === UNTRIED;
      turn.group = holder.acquire ? (untried ? 0 : -1) : this.#nextGroup(turn, holder);
      if (turn.group >= 0) return true;
      if (untried) this.#note({ holder });
      if (this.fenced) return false;
      turn.others ??= this.#candidates()
        .filter((each) => each !== turn.holder)
        .reverse();
      const next = turn.others.pop();
      if (next === undefined) return false;
      turn.holder = next;
      turn.group = UNTRIED;
    }
  }

  /** The longest TTL that fits comes first, which leaves the short ones to holders that need them. */
  #nextGroup(turn: Turn, holder: Holder): number {
    const fits = ({ ttl }: OpenAcquires): boolean => this.#mayFit(turn, { ttl }, LOOKAHEAD);
    const canHave = (group: number): boolean => {
      this.#work += 1 / 16;
      return (this.#openCall(group)?.invokeIndex ?? Infinity) < endOf(holder.first);
    };
    const untried = turn.group === UNTRIED;
    let group = untried ? this.open.length : turn.group;
    if (untried && group > 1) group = countLeading(this.open, fits);
    while (--group >= 0) if (canHave(group)) return group;
    // One that is too long leads to a dead end that says why.
    return untried ? this.open.findIndex((_, each) => canHave(each)) : -1;
  }

  /** Whether the turn fits, and the few that must follow it then can, each with the best acquire there could be. */
  #mayFit(turn: Pick<Turn, 'holder' | 'from'>, term: Term, more: number): boolean {
    this.#work++;
    const { clash, end } = this.#place(turn, term);
    if (clash || more === 0) return !clash;
    this.#remaining.remove(turn.holder);
    const holder = this.fenced ? turn.holder + 1 : this.#remaining.firstSeen();
    const call = this.holders[holder]?.acquire;
    const isNext =
      holder in this.holders &&
      (this.fenced || this.#candidates().every((each) => each === holder));
    const best = { call, ttl: Number(call?.input ?? this.open[0]?.ttl) };
    const fits = !isNext || this.#mayFit({ holder, from: end }, best, more - 1);
    this.#remaining.restore(turn.holder);
    return fits;
  }

  #openCall(group: number): Operation | undefined {
    return this.open[group]?.calls[this.#used[group] ?? 0];
  }

  /** When the turn ends, if it fits. */
  #try(turn: Turn): Instant | undefined {
    const holder = this.holders[turn.holder] as Holder;
    const call = holder.acquire ?? this.#openCall(turn.group);
    if (!call || call.invokeIndex > endOf(holder.first)) return void this.#note({ holder });
    const term = { call, ttl: Number(holder.acquire?.input ?? this.open[turn.group]?.ttl) };
    const placement = this.#place(turn, term);
    return placement.clash ? void this.#note({ holder, term, placement }) : placement.end;
  }

  #place({ holder, from }: Pick<Turn, 'holder' | 'from'>, term: Term): Placement {
    const next = this.holders[this.#remaining.firstSeen(holder)]?.first;
    return place(this.holders[holder] as Holder, term, from, next, this.setting);
  }

  #take(turn: Turn): void {
    this.#path.push(turn);
    this.#remaining.remove(turn.holder);
    this.#count(turn, 1);
  }

  #takeBack(): Turn {
    const turn = this.#path.pop() as Turn;
    this.#remaining.restore(turn.holder);
    this.#count(turn, -1);
    return turn;
  }

  #count({ holder, group }: Turn, change: number): void {
    if (!this.holders[holder]?.acquire) this.#used[group] = (this.#used[group] ?? 0) + change;
  }

  #note(deadEnd: DeadEnd): void {
    const depth = this.#path.length;
    if (depth > (this.#furthest?.depth ?? -1)) this.#furthest = { depth, deadEnd };
  }

  #candidates(): number[] {
    const candidates = this.#remaining.candidates();
    this.#work += candidates.length / 16;
    return candidates;
  }

  /** The first holder that is left, and the candidates beside it, tell all that are left. */
  #state(): string {
    this.#work += this.#used.length / 16;
    const left = this.fenced ? '' : `${this.#remaining.firstSeen()} ${this.#candidates().join()}`;
    return `${this.#path.length} ${left} ${this.#used.join()}`;
  }

  #isDead({ index, time, expiry }: Instant): boolean {
    if (this.#dead.size === 0 || this.#path.length > (this.#furthest?.depth ?? 0)) return false;
    const instants = this.#dead.get(this.#state()) ?? [];
    return instants.some((at) => at.index <= index && at.time <= time && at.expiry <= expiry);
  }

  #markDead(from: Instant): void {
    const state = this.#state();
    this.#dead.set(state, [...(this.#dead.get(state) ?? []), from]);
    const bytes = BYTES.deadState + state.length;
    this.#bytes += bytes;
    reserveHeap(bytes);
  }
}
