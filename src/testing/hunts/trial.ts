import { rm } from 'node:fs/promises';
import { readHistory } from '../../checking/history/read.js';
import { ignored } from '../../util/debug.js';
import { explain, messageOf, TestbedError, type ErrorCode } from '../../util/errors.js';
import { partialPath, removeTree, writeAtomically } from '../../util/files.js';
import { warn, type Context } from '../../util/progress.js';
import { anySignal } from '../../util/wait.js';
import type { Bed } from '../bed.js';
import { pause } from '../events/clock.js';
import type { Failure } from '../failures/failure.js';
import { failuresOf } from '../failures/stored.js';
import { violationsOf } from '../failures/violations.js';
import type { BedSource } from '../runs/copies.js';
import { RunFolder } from '../runs/folder.js';
import { planRun } from '../runs/plan.js';
import { runLocked, type RunJob } from '../runs/run.js';
import type { RunSettings } from '../runs/settings.js';
import type { RunPlan } from '../runs/types.js';
import { formatSchedule } from '../schedules/format.js';
import type { Schedule } from '../schedules/types.js';
import { readRun, type SavedRun } from './saved-run.js';

export interface Trial {
  schedule: Schedule;
  settings: RunSettings;
  /** Whatever is there is replaced. */
  folder: string;
  /** Ends the load as soon as the history shows a violation. */
  failFast?: boolean;
  /** Which violations those are. Any, unless given. */
  isSought?: (failure: Failure) => boolean;
  /** Ends the load once the service has failed for good, although a later step might start it again. */
  endsAtDeadEnd?: boolean;
  /** For a trial of which only the outcome matters. It saves no logs, and `failFast` leaves out its recovery too. */
  outcomeOnly?: boolean;
  /** Does not look into the replicas, so its verdict must not be reported. */
  historyOnly?: boolean;
}

/** Another reset may cure these errors. */
const RETRYABLE: readonly ErrorCode[] = ['guest', 'timeout', 'snapshot', 'fault', 'state'];
const ATTEMPTS = 3;
const ONLINE_CHECK = { intervalMs: 150, timeMs: 200, share: 0.05 };

/** One of the many runs of a hunt or a shrinking. The caller is inside `withRunLock`. */
export async function runTrial(beds: BedSource, trial: Trial, context: Context): Promise<SavedRun> {
  // Not tried again: values with which the service does not start would cost a time-out each time.
  const bed = await beds.bedFor(trial.settings, context);
  for (let attempt = 1; ; attempt++) {
    try {
      const endedEarly = await runOnce(bed, trial, context.signal);
      const run = await readRun(trial.folder);
      // Half a history can look wrong where the whole does not, and most faults were then never applied.
      const { isSought = () => true } = trial;
      const wasMistaken = endedEarly && !context.signal?.aborted && !failuresOf(run).some(isSought);
      const inFull = { ...trial, failFast: false };
      return wasMistaken ? await runTrial(beds, inFull, context) : run;
    } catch (cause) {
      const error = explain(cause);
      const isRetryable = error instanceof TestbedError && RETRYABLE.includes(error.code);
      // A broken service can break a run off. Another try must not replace what this one found.
      const run = await readRun(trial.folder).catch(ignored('reading a run that broke off'));
      if (isRetryable && run && failuresOf(run).length > 0) return run;
      if (!isRetryable || attempt === ATTEMPTS || context.signal?.aborted) throw error;
      warn(context, `A run could not be made, and is tried again. ${messageOf(error)}`);
    }
  }
}

/** Returns whether the load was ended early. */
async function runOnce(
  bed: Bed,
  {
    schedule,
    settings,
    folder,
    failFast,
    isSought,
    outcomeOnly,
    endsAtDeadEnd,
    historyOnly,
  }: Trial,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  await removeTree(folder);
  const { history } = await RunFolder.at(folder);
  // By way of a file, so that what runs is exactly what a replay of it will read.
  const file = partialPath(folder);
  const ended = new AbortController();
  await writeAtomically(file, formatSchedule(schedule));
  const options = {
    ...settings,
    schedule: file,
    endLoad: ended.signal,
    signal,
  };
  const plan = await planRun(bed, options, { signal }).finally(() => rm(file, { force: true }));
  // A checker of the user's may not expect to see a history twice, or half of one.
  const checksOnline = failFast && typeof plan.workload.check === 'string';
  const watching = checksOnline ? endAtViolation(history, plan, ended, isSought) : undefined;
  const job: RunJob = {
    plan: { ...plan, endsAtDeadEnd, historyOnly },
    settings,
    output: folder,
    logs: outcomeOnly ? 'none' : 'bundle-on-failure',
  };
  try {
    await runLocked(bed, job, { signal: outcomeOnly ? anySignal(signal, ended.signal) : signal });
    return ended.signal.aborted;
  } finally {
    ended.abort();
    await watching;
  }
}

/** This only saves time. The verdict is still that of the history once all its calls have ended. */
async function endAtViolation(
  history: string,
  { checker, budget }: RunPlan,
  ended: AbortController,
  isSought: (failure: Failure) => boolean = () => true,
): Promise<void> {
  const { signal } = ended;
  for (let tookMs = 0; ;) {
    await pause(Math.max(ONLINE_CHECK.intervalMs, tookMs / ONLINE_CHECK.share), signal);
    if (signal.aborted) return;
    const began = performance.now();
    const result = await readHistory(history)
      .then((operations) => checker(operations, { ...budget, timeMs: ONLINE_CHECK.timeMs, signal }))
      .catch(ignored('checking a history that is still being written'));
    if (result?.verdict === 'invalid' && violationsOf(result).some(isSought)) return ended.abort();
    tookMs = performance.now() - began;
  }
}
