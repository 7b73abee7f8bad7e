import { join } from 'node:path';
import { groupBy } from '../../util/collections.js';
import { ignored } from '../../util/debug.js';
import { exists } from '../../util/files.js';
import { formatTime } from '../../util/format.js';
import { note, type Context } from '../../util/progress.js';
import { MAX_SEED } from '../../util/random.js';
import { allEnded, anySignal } from '../../util/wait.js';
import { toRunFailure } from '../failures/failure.js';
import { failuresOf } from '../failures/stored.js';
import { summandOf, tookEffect } from '../reports/service-coverage.js';
import type { BedSource } from '../runs/copies.js';
import { describeValues } from '../runs/settings.js';
import type { WalkedPoint } from '../schedules/draw/points.js';
import type { HuntFolder } from './folder.js';
import { drawRun, drawSettings } from './load.js';
import type { HuntPlan } from './plan.js';
import { readRun, type SavedRun } from './saved-run.js';
import { countOf, type Seeds } from './seeds.js';
import { runTrial } from './trial.js';
import type { SeedRecord } from './types.js';
import { amongPlayed, walkFor, withOutcomes } from './walk.js';

/** The folders of runs that are kept: of each group, of those that proved nothing, and in all. */
const KEPT = { alike: 3, unknown: 3, all: 60 };

/** Runs a hunt's seeds, and records each. */
export class SeedRunner {
  readonly #began = performance.now();
  readonly #spentMs: number;
  readonly #done: Set<number>;
  /** By seed, the crash points that the walk has chosen for the runs in progress. */
  readonly #walking = new Map<number, WalkedPoint[]>();
  #next: number;

  constructor(
    private readonly plan: HuntPlan,
    private readonly folder: HuntFolder,
    private readonly seeds: Seeds,
    /** The records from before the hunt was resumed. New ones are added to this list. */
    readonly records: SeedRecord[],
    private readonly context: Context,
  ) {
    this.#spentMs = records.reduce((most, { elapsedMs }) => Math.max(most, elapsedMs), 0);
    this.#done = new Set(records.map(({ seed }) => seed));
    this.#next = seeds.first;
  }

  get elapsedMs(): number {
    return this.#spentMs + performance.now() - this.#began;
  }

  /** Whether something was found, and the hunt is not to go on after that. */
  get stopsAtFailure(): boolean {
    return !this.plan.keepGoing && this.records.some(({ failures }) => failures.length > 0);
  }

  /** Whether the seeds or the budget are used up. */
  get isUsedUp(): boolean {
    const late = this.records.length > 0 && this.elapsedMs >= this.plan.budgetMs;
    return late || this.#done.size >= countOf(this.seeds);
  }

  /** Cleans up after a kill. A failing run that had finished but was not recorded is recorded now. */
  async recoverAfterKill(): Promise<void> {
    for (const seed of await this.folder.seedsWithFolders()) {
      const record = this.records.find((each) => each.seed === seed);
      if (record?.kept) continue;
      const folder = this.folder.run(seed);
      const whole = record === undefined && (await exists(join(folder, 'report.html')));
      const run = whole ? await readRun(folder).catch(ignored(`reading ${folder}`)) : undefined;
      if (run && failuresOf(run).length > 0) await this.#finish(seed, run, run.durationMs);
      else await this.folder.discard(seed);
    }
  }

  /** Each testbed takes the next seed that is left. An error on one ends the runs on all. */
  async runAll(jobs: readonly BedSource[], afterRun: () => Promise<void>): Promise<void> {
    const stop = new AbortController();
    const signal = anySignal(this.context.signal, stop.signal);
    const work = async (beds: BedSource): Promise<void> => {
      try {
        for (let seed; !signal.aborted && (seed = this.#take()) !== undefined;) {
          await this.#run(beds, seed, signal);
          if (this.stopsAtFailure) stop.abort();
          else await afterRun();
        }
      } catch (error) {
        if (signal.aborted) return;
        stop.abort();
        throw error;
      }
    };
    await allEnded(jobs.map(work));
  }

  /** Undefined if no run is left to begin. */
  get nextSeed(): number | undefined {
    while (this.#done.has(this.#next)) this.#next++;
    const isOver =
      this.stopsAtFailure || this.isUsedUp || this.#next > (this.seeds.last ?? MAX_SEED);
    return isOver ? undefined : this.#next;
  }

  #take(): number | undefined {
    return this.nextSeed === undefined ? undefined : this.#next++;
  }

  async #run(beds: BedSource, seed: number, signal: AbortSignal): Promise<void> {
    const { nextPoint, chosen } = walkFor(seed, this.records, [...this.#walking.values()].flat());
    const { schedule } = drawRun(seed, this.plan, nextPoint);
    this.#walking.set(seed, chosen);
    const settings = drawSettings(seed, this.plan);
    // Once a violation is known, later runs go to their end, so that their other faults are tried.
    const failFast = this.records.every(({ verdict }) => verdict !== 'invalid');
    const trial = {
      schedule,
      settings,
      folder: this.folder.run(seed),
      failFast,
      endsAtDeadEnd: true,
    };
    const began = performance.now();
    const run = await runTrial(beds, trial, { ...this.context, signal }).catch(
      async (error: unknown) => {
        if (signal.aborted) await this.folder.discard(seed);
        throw error;
      },
    );
    this.#walking.set(seed, amongPlayed(chosen, schedule, run.faults));
    await this.#finish(seed, run, performance.now() - began);
  }

  /** A run that was cut off counts only for a violation or finding, which stands however the run went. */
  async #finish(seed: number, run: SavedRun, tookMs: number): Promise<void> {
    const walked = withOutcomes(this.#walking.get(seed) ?? [], run.coverage.crashPoints);
    this.#walking.delete(seed);
    if (run.interrupted && failuresOf(run).length === 0) return this.folder.discard(seed);
    const { theme } = drawRun(seed, this.plan);
    const times = { tookMs: Math.round(tookMs), elapsedMs: Math.round(this.elapsedMs) };
    const facts = { seed, theme, ...factsOf(run), walked, ...times };
    const record = { ...facts, kept: isWorthKeeping(facts, this.records) };
    this.records.push(record);
    this.#done.add(seed);
    await this.folder.record(record);
    note(this.context, this.#describe(record));
  }

  #describe({ seed, theme, verdict, reason, failures, tookMs, settings }: SeedRecord): string {
    const { length } = this.records;
    const names = [...new Set(failures.map(({ name }) => name))];
    const why = names.length === 0 && verdict === 'unknown' ? ` ${reason}` : '';
    const failed = this.records.filter((each) => each.failures.length > 0).length;
    const total = this.seeds.last === undefined ? '' : ` of ${countOf(this.seeds)}`;
    const leftMs = Math.max(0, this.plan.budgetMs - this.elapsedMs);
    const left = Number.isFinite(leftMs) ? `, ${formatTime(leftMs, { rounded: true })} left` : '';
    const outcome = `${[verdict, ...names].join(', ')} in ${formatTime(tookMs)}.${why}`;
    const drawn = [theme, describeValues(settings)].filter(Boolean).join(', ');
    return `[run ${length}${total}, ${failed} failed${left}] Seed ${seed}, ${drawn}: ${outcome}`;
  }
}

type Facts = Omit<SeedRecord, 'seed' | 'theme' | 'tookMs' | 'elapsedMs' | 'kept'>;

function factsOf(run: SavedRun): Facts {
  const { verdict, reason, settings = {}, coverage, operations } = run;
  const applied = run.faults.filter(tookEffect);
  const events = [...groupBy(applied, ({ event }) => event)].flatMap(([event, { length }]) =>
    event === undefined ? [] : [[event, length] as const],
  );
  const overlapping = applied.filter(({ startMs }, index) =>
    applied.slice(0, index).some(({ endMs }) => endMs > startMs),
  );
  return {
    verdict,
    reason,
    failures: failuresOf(run).map(toRunFailure),
    settings,
    faults: run.faults
      .filter((window) => window.applied || window.refused !== undefined)
      .map(({ label, refused }) => (refused === undefined ? label : `${label} (refused)`)),
    faultsApplied: coverage.faultsApplied,
    events: Object.fromEntries(events),
    overlaps: overlapping.length,
    leaderChanges: coverage.leaderChanges,
    counts: { ok: operations.ok, fail: operations.fail, unknown: operations.unknown },
    errors: coverage.errors,
    matchedEarlier: coverage.matchedEarlier,
    replicasCompared: coverage.replicasCompared,
    checksPassed: coverage.checksPassed,
    crashPoints: coverage.crashPoints,
    ...summandOf(coverage),
    loadMs: Math.round(run.durationMs),
  };
}

function isWorthKeeping({ failures, verdict }: Facts, earlier: readonly SeedRecord[]): boolean {
  const [first] = failures;
  if (first === undefined && verdict === 'valid') return false;
  const kept = earlier.filter((record) => record.kept);
  const alike = kept.filter((record) => record.failures[0]?.id === first?.id).length;
  // There are few kinds of violation, and each is kept however many findings there are.
  if (first?.type === 'violation' && alike === 0) return true;
  // A minor failure may occur only together with a more serious one, and needs its evidence too.
  const shown = new Set(kept.flatMap((record) => record.failures.map(({ id }) => id)));
  const isNew = failures.some(({ id }) => !shown.has(id));
  return (isNew || alike < (first ? KEPT.alike : KEPT.unknown)) && kept.length < KEPT.all;
}
