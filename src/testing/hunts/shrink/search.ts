import { compacted, keeping, type Candidate } from './candidate.js';
import type { Clues } from './clues.js';
import { simplifiersOf } from './simplify.js';

/** Makes the trials. A trial takes many seconds, so the search makes as few as it can. */
export interface TrialRunner {
  /** Whether one more run of the candidate fails in the same way. */
  fails(candidate: Candidate, purpose: 'search' | 'measure'): Promise<boolean>;
  /** Whether the budget for searching is used up. */
  readonly spent: boolean;
}

export interface Measured {
  candidate: Candidate;
  failed: number;
  trials: number;
  cutShort: boolean;
}

const MAX_GUESSES = 3;

/** The smallest candidate that fails in at least half of `trials`, or else the one that fails most. */
export async function search(
  original: Candidate,
  clues: Clues,
  runner: TrialRunner,
  trials: number,
): Promise<Measured> {
  const searcher = new Searcher(clues, runner);
  const accepted = await searcher.narrow(original);
  // Measure the rate on new trials, because the earlier ones are biased.
  const finalists = [...new Set([...accepted.toReversed().slice(0, 2), accepted[0] ?? original])];
  let best: Measured | undefined;
  for (const candidate of finalists) {
    const measured = { candidate, failed: 0, trials: 0, cutShort: searcher.cutShort };
    const isLast = candidate === finalists.at(-1);
    const passesTooOften = (): boolean => 2 * (measured.trials - measured.failed) > trials;
    while (measured.trials < trials && (isLast || !passesTooOften())) {
      measured.trials++;
      if (await runner.fails(candidate, 'measure')) measured.failed++;
    }
    if (!passesTooOften()) return measured;
    const isBetter = !best?.failed || measured.failed * best.trials > best.failed * measured.trials;
    if (isBetter) best = measured;
  }
  return best as Measured;
}

class Searcher {
  cutShort = false;
  /** Whether the failure survives the removal of idle time. One that needs much data first does not. */
  #compacts = true;
  /** How often each candidate has passed, so that no trial is spent on a known outcome. */
  readonly #passes = new Map<string, number>();

  constructor(
    private readonly clues: Clues,
    private readonly runner: TrialRunner,
  ) {}

  /** Candidates that have failed, each smaller than the one before. None if it never failed again. */
  async narrow(original: Candidate): Promise<Candidate[]> {
    const first = await this.#guess(original);
    if (first === undefined) return [];
    const accepted = [first, ...(await this.#removeSteps(first))];
    const fewest = accepted.at(-1) ?? first;
    return [...new Set([...accepted, ...(await this.#simplify(fewest))])];
  }

  /** The evidence usually names the step, which saves finding it by elimination. */
  async #guess(original: Candidate): Promise<Candidate | undefined> {
    const { suspects, windows, later } = this.clues;
    const only = (origins: readonly number[]): Candidate =>
      keeping(original, (origin) => origins.includes(origin), this.clues);
    const alone = (origins: readonly number[]): Candidate[] =>
      origins.slice(0, MAX_GUESSES).map((origin) => compacted(only([origin])));
    for (const guess of [...alone(suspects), compacted(only(suspects))])
      if (await this.#holds(guess, 1)) return guess;
    const whole = only([...windows.keys()]);
    if (await this.#holds(compacted(whole), 2)) return compacted(whole);
    // A failure that occurred by chance before a fault may occur every time under that fault.
    for (const guess of alone(later)) if (await this.#holds(guess, 1)) return guess;
    this.#compacts = false;
    if (await this.#holds(whole, 2)) return whole;
    return (await this.#failsOnce(original, 2)) ? original : undefined;
  }

  /** Delta debugging: halves, then smaller parts, then single steps, the least suspect first. */
  async #removeSteps(first: Candidate): Promise<Candidate[]> {
    const { suspects } = this.clues;
    const suspicionOf = (origin: number): number =>
      suspects.includes(origin) ? suspects.length - suspects.indexOf(origin) : 0;
    const smaller: Candidate[] = [];
    let current = first;
    for (let size = current.steps.length; size > 0 && current.steps.length > 0;) {
      size =
        current.steps.length < 4
          ? 1
          : Math.max(1, Math.floor(Math.min(size, current.steps.length) / 2));
      const order = current.steps
        .map(({ origin }) => origin)
        .sort((a, b) => suspicionOf(a) - suspicionOf(b));
      for (let start = 0; start < order.length; start += size) {
        const part = order.slice(start, start + size);
        const rest = keeping(current, (origin) => !part.includes(origin), this.clues);
        const next = await this.#confirm(rest, size > 1 ? 1 : 2);
        if (next !== undefined) smaller.push((current = next));
      }
      if (size === 1) break;
    }
    return smaller;
  }

  /** A step may matter only for the time that it takes, so the second try leaves its gap. */
  async #confirm(rest: Candidate, tries: number): Promise<Candidate | undefined> {
    const tidy = this.#tidy(rest);
    if (await this.#holds(tidy, 1)) return tidy;
    const isSame = JSON.stringify(tidy) === JSON.stringify(rest);
    if (tries < 2 || rest.steps.length === 0 || !(await this.#failsOnce(rest, isSame ? 2 : 1)))
      return undefined;
    this.#compacts &&= isSame;
    return rest;
  }

  /**
   * These gain less than the removal of a step, so a candidate must fail twice to be kept. The failure
   * of the next simpler one counts as its second. The last may have failed only once, since its rate is measured next.
   */
  async #simplify(first: Candidate): Promise<Candidate[]> {
    const simplifiers = simplifiersOf(first, this.clues);
    let kept = first;
    /** What has failed once, and the position of the simplifier that made it. */
    let pending: { candidate: Candidate; index: number } | undefined;
    for (let index = 0; index < simplifiers.length;) {
      const next = this.#untried(simplifiers[index]?.(pending?.candidate ?? kept) ?? []);
      if (next === undefined) index++;
      else if (await this.#try(next)) {
        kept = pending?.candidate ?? kept;
        pending = { candidate: next, index };
      } else if (pending !== undefined) {
        if (await this.#try(pending.candidate)) kept = pending.candidate;
        else index = pending.index;
        pending = undefined;
      }
    }
    return [kept, pending?.candidate ?? kept];
  }

  #untried(candidates: readonly Candidate[]): Candidate | undefined {
    if (this.cutShort) return undefined;
    return candidates.map((each) => this.#tidy(each)).find((each) => this.#passesOf(each) === 0);
  }

  #tidy(candidate: Candidate): Candidate {
    return this.#compacts ? compacted(candidate) : candidate;
  }

  /** That a failure needs no fault at all is a strong claim, and takes more proof. */
  #holds(candidate: Candidate, tries: number): Promise<boolean> {
    const hasNoFault = candidate.steps.length === 0;
    return hasNoFault ? this.#failsTwice(candidate) : this.#failsOnce(candidate, tries);
  }

  async #failsOnce(candidate: Candidate, tries: number): Promise<boolean> {
    while (this.#passesOf(candidate) < tries && !this.cutShort)
      if (await this.#try(candidate)) return true;
    return false;
  }

  async #failsTwice(candidate: Candidate): Promise<boolean> {
    return this.#passesOf(candidate) === 0 && (await this.#try(candidate)) && this.#try(candidate);
  }

  async #try(candidate: Candidate): Promise<boolean> {
    if ((this.cutShort ||= this.runner.spent)) return false;
    if (await this.runner.fails(candidate, 'search')) return true;
    this.#passes.set(JSON.stringify(candidate), this.#passesOf(candidate) + 1);
    return false;
  }

  #passesOf(candidate: Candidate): number {
    return this.#passes.get(JSON.stringify(candidate)) ?? 0;
  }
}
