import { join, resolve } from 'node:path';
import type { TestbedInfo } from '../../../cluster/prepare/info.js';
import { inputError, throwIfAborted, withExplainedErrors } from '../../../util/errors.js';
import { writeAtomically } from '../../../util/files.js';
import { counted } from '../../../util/format.js';
import { step, warn, type Context } from '../../../util/progress.js';
import { expectInteger, type Duration } from '../../../util/quantities.js';
import type { Bed } from '../../bed.js';
import {
  isSameFailure,
  ofType,
  toRunFailure,
  type Failure,
  type RunFailure,
} from '../../failures/failure.js';
import { failuresOf } from '../../failures/stored.js';
import { isOfHistory } from '../../failures/violations.js';
import { planRun } from '../../runs/plan.js';
import { withRunLock } from '../../runs/run.js';
import { settingsOf, storable, type RunSettings } from '../../runs/settings.js';
import { describeVariant, keyOf } from '../../runs/variant.js';
import { formatSchedule } from '../../schedules/format.js';
import { withJobs } from '../jobs.js';
import { withOutputFolder } from '../output-folder.js';
import { parseBudget, serviceOf, withDigests } from '../plan.js';
import { replayCommand } from '../replay.js';
import { readRun, type SavedRun } from '../saved-run.js';
import type { Shrinking } from '../types.js';
import { candidateSteps } from './candidate.js';
import { cluesOf } from './clues.js';
import { JOURNAL_FILE, readJournal, shrunkFolder, writeJournal } from './journal.js';
import { search } from './search.js';
import { JournalledTrials } from './trials.js';

/** The settings of a run replace those in its folder. */
export interface ShrinkOptions extends Partial<RunSettings>, Context {
  /** Keeps just this anomaly or finding. Otherwise any of the run's anomalies will do. */
  failure?: string;
  /** For the search. The rate is measured after it. Ten minutes unless given. */
  budget?: Duration;
  /** How many runs the rate is measured on. Five unless given. */
  trials?: number;
  /** `shrunk` in the run's folder unless given. An earlier shrinking there is resumed. */
  output?: string;
}

export interface ShrinkResult extends Shrinking {
  failure: RunFailure;
  /** The file. It is the run's own schedule again if no trial failed. */
  schedule: string;
  clients: number;
  /** The command, unless the workload is an object. */
  replay?: string;
  /** The folder of a run in which this schedule failed. */
  folder?: string;
}

const MAX_TRIALS = 1000;

/** Finds the smallest schedule that fails as the run in `folder` did, and how often it does. */
export async function shrink(
  bed: Bed,
  folder: string,
  options: ShrinkOptions = {},
): Promise<ShrinkResult> {
  const { signal, onProgress = (event) => bed.emit('progress', event) } = options;
  return withExplainedErrors(async () => {
    throwIfAborted(signal);
    // So that a folder with no testbed is refused, and is not given a lock.
    await Promise.all([readRun(folder), bed.info()]);
    return withRunLock(bed, 'shrink', signal, () =>
      shrinkLocked(bed, folder, options, { signal, onProgress }),
    );
  });
}

/** `shrink` for a caller that is inside `withRunLock`. */
export async function shrinkLocked(
  bed: Bed,
  runFolder: string,
  options: ShrinkOptions,
  context: Context,
): Promise<ShrinkResult> {
  const trials = expectInteger('number of trials', options.trials ?? 5, 1, MAX_TRIALS);
  const budgetMs = parseBudget(options.budget, 'budget');
  const run = await readRun(runFolder);
  const failure = chooseFailure(run, options.failure, runFolder);
  expectSameTestbed(run, await bed.info());
  expectCheckFunction(run, failure, options);
  const settings = settingsFor(run, options, context);
  const variant = await describeVariant(bed, settings);
  warnOfOtherValues(run, await variant.info(), context);
  const given = { ...settings, schedule: join(runFolder, 'schedule.yaml'), signal: context.signal };
  const { schedule, clients, own, info } = await planRun(variant, given, {});
  const steps = candidateSteps(schedule);
  // One bug often shows as several anomalies, and chance decides which of them a run has.
  const anyViolation = !options.failure && failure.type === 'violation';
  const alike = anyViolation ? ofType('violation', failuresOf(run)) : [failure];
  const isSame = (seen: Failure): boolean =>
    alike.some((each) => isSameFailure(each, seen)) && seen.name === (options.failure ?? seen.name);
  const sought = [failure.signature, options.failure];
  const digest = JSON.stringify([sought, await serviceOf(bed), await withDigests(settings, own)]);

  const folder = resolve(options.output ?? shrunkFolder(runFolder));
  const output = { root: folder, marker: JOURNAL_FILE, owner: 'a shrinking', purpose: 'shrink' };
  return withOutputFolder(output, context, async () => {
    const journal = (await readJournal(folder)) ?? { trials: [] };
    await writeJournal(folder, journal);
    const clues = cluesOf(run, failure, info.operations);
    const isByName = options.failure !== undefined;
    const isInHistory = alike.every(isOfHistory);
    const isExit = ['service-exited', 'restart-failed'].includes(failure.name);
    const setting = {
      folder,
      isSame,
      isByName,
      isInHistory,
      isExit,
      settings,
      digest,
      budgetMs,
      context,
    };
    const { runner, found } = await withJobs(bed, 1, context, async ([beds]) => {
      const runner = new JournalledTrials({ ...setting, beds }, journal);
      const found = await step(context, `Shrinking ${failure.name}`, () =>
        search({ ...schedule, steps, clients }, clues, runner, trials),
      );
      return { runner, found };
    });
    const { candidate, cutShort, ...counts } = found;
    const shrinking: Shrinking = {
      steps: candidate.steps.length,
      stepsBefore: steps.length,
      ...counts,
      rate: `fails ${counted(counts.failed, 'time')} in ${counts.trials}`,
      ...(cutShort && { cutShort }),
    };
    const file = join(folder, 'schedule.yaml');
    const final = storable({ ...settings, clients: candidate.clients });
    await writeAtomically(file, formatSchedule(candidate), 0o666);
    await writeJournal(folder, {
      ...journal,
      result: { id: failure.signature, settings: final, shrinking },
    });
    return {
      failure: toRunFailure(failure),
      ...shrinking,
      schedule: file,
      clients: candidate.clients,
      replay: replayCommand(final, file, bed.workspace),
      folder: await runner.keepOnly(candidate),
    };
  });
}

function chooseFailure(run: SavedRun, name: string | undefined, folder: string): Failure {
  const failures = failuresOf(run);
  const chosen = failures.find((failure) => name === undefined || failure.name === name);
  if (chosen !== undefined) return chosen;
  if (failures.length === 0) {
    const message = `The run in ${resolve(folder)} is ${run.verdict} and has no finding, so there is nothing to shrink.`;
    throw inputError(message, '`allocdb-qemu-testbed hunt` looks for one that fails.');
  }
  const names = [...new Set(failures.map((failure) => failure.name))].join(', ');
  throw inputError(`The run had no failure "${name}".`, `It had ${names}.`);
}

/** No trial can fail a check that it does not make. */
function expectCheckFunction(run: SavedRun, failure: Failure, { checks }: ShrinkOptions): void {
  const name = run.settings?.checkNames?.find(
    (each) => failure.signature === `check-failed ${each}`,
  );
  if (name === undefined || checks?.[name] !== undefined) return;
  const message = `The run failed the check ${name}, a function, which its folder cannot hold.`;
  throw inputError(message, 'Call `shrink` of the library, and give it the same `checks`.');
}

function expectSameTestbed(run: SavedRun, info: TestbedInfo): void {
  const [was, is] = [run, info].map(
    ({ profile, replicas }) => `${replicas} replicas of ${profile}`,
  );
  if (was !== is) {
    const hint = 'Name its testbed with --workspace, or prepare one like it.';
    throw inputError(`The run was made on ${was}, and this testbed has ${is}.`, hint);
  }
}

function warnOfOtherValues(run: SavedRun, info: TestbedInfo, context: Context): void {
  const before = run.set ?? {};
  const now = info.set ?? {};
  if (keyOf({ set: before }) !== keyOf({ set: now })) {
    const both = `${JSON.stringify(before)}, and this testbed has ${JSON.stringify(now)}`;
    warn(context, `The run was made with the parameters ${both}.`);
  }
}

function settingsFor(run: SavedRun, options: ShrinkOptions, context: Context): RunSettings {
  const saved = settingsOf(run.settings ?? {});
  const given = settingsOf(options);
  if (run.settings === undefined) {
    warn(context, 'This run did not record its options. Give any that it had, such as --option.');
  } else if ((given.workload ?? saved.workload) === undefined) {
    const message = `The run's workload, ${run.workload}, was an object, which its folder cannot hold.`;
    throw inputError(message, 'Give it as `workload`, or its module with --workload.');
  }
  const merged = { workload: run.workload, clients: run.clients, ...saved, ...given };
  return {
    ...merged,
    options: { ...saved.options, ...given.options },
    ...(merged.set && { set: { ...saved.set, ...given.set } }),
  };
}
