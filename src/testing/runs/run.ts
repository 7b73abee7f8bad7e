import { existsSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { join, relative } from 'node:path';
import type { CheckResult, Verdict, Violation } from '../../checking/checkers/types.js';
import { readHistory } from '../../checking/history/read.js';
import type { Operation, Outcome } from '../../checking/history/types.js';
import { HistoryWriter } from '../../checking/history/writer.js';
import { Workspace } from '../../machines/workspace/paths.js';
import { ignored } from '../../util/debug.js';
import {
  explain,
  messageOf,
  throwIfAborted,
  withExplainedErrors,
  withHint,
} from '../../util/errors.js';
import { writeAtomically } from '../../util/files.js';
import { withLock } from '../../util/lock.js';
import { note, step, warn, type Context } from '../../util/progress.js';
import type { Bed } from '../bed.js';
import { describeUnavailability } from '../failures/availability.js';
import { collectFindings } from '../failures/collect.js';
import { ofType, toRunFinding, type RunFinding } from '../failures/failure.js';
import { findHangsCutShort } from '../failures/hangs.js';
import type { RunOutcome } from '../failures/outcome.js';
import { verdictOf } from '../failures/verdict.js';
import { joinViolations, type RunViolation } from '../failures/violations.js';
import { coverageOf, type Coverage } from '../reports/coverage.js';
import { thinLoad } from '../reports/load-quality.js';
import { summarize } from '../reports/summary.js';
import { writeReport } from '../reports/write.js';
import { formatSchedule } from '../schedules/format.js';
import { effectsIn } from '../workloads/effect.js';
import { workloadError } from '../workloads/workload-error.js';
import { withCopies } from './copies.js';
import { saveEvidence, saveLogBundle } from './evidence.js';
import { executeRun } from './execute.js';
import { playFirstBoot } from './first-boot.js';
import { RunFolder } from './folder.js';
import { probeBeforeReset, withClient } from './own-client.js';
import { planRun } from './plan.js';
import { RunStream } from './run-stream.js';
import { settingsOf, storable, type RunSettings } from './settings.js';
import type { RunOptions, RunPlan } from './types.js';
import { describeVariant } from './variant.js';

export interface RunResult {
  verdict: Verdict;
  /** Why the verdict is not `valid`. With `valid`, that the service stopped answering for good, or under faults that left a majority. */
  reason?: string;
  violations: RunViolation[];
  /** Anomalies that were seen, and that the chosen consistency level permits. */
  allowed?: Violation[];
  /** Bugs of the service that are no violation of safety. They leave the verdict as it is. */
  findings: RunFinding[];
  coverage: Coverage;
  /** How many operations had each outcome. */
  counts: Record<Outcome, number>;
  seed: number;
  /** How long the load ran. */
  durationMs: number;
  interrupted: boolean;
  /** The run's folder, and the path of report.html in it. */
  folder: string;
  report: string;
}

/** A run that has been planned, and where and how it is to be recorded. */
export interface RunJob {
  plan: RunPlan;
  settings: RunSettings;
  output: string | undefined;
  /** Where its folder goes without `output`. In its testbed's workspace unless given. */
  runs?: string;
  /** Unless given, all logs are saved. Their bundle is the slowest to fetch. */
  logs?: 'bundle-on-failure' | 'none';
}

/** Resets the cluster, drives clients under faults, heals, checks the history and reports. */
export async function runWorkload(bed: Bed, options: RunOptions): Promise<RunResult> {
  const { signal, output } = options;
  const context: Context = { signal, onProgress: (event) => bed.emit('progress', event) };
  return withExplainedErrors(async () => {
    throwIfAborted(signal);
    const settings = settingsOf(options);
    const planned = await planRun(await describeVariant(bed, settings), options, context);
    const { runs } = new Workspace(bed.workspace);
    return withRunLock(bed, 'run', signal, () =>
      withCopies(bed, 1, context, async ([beds]) => {
        const used = await beds.bedFor(settings, context);
        // A plan holds the commands of its testbed, in which a copy has other values.
        const again = { ...options, seed: planned.schedule.seed };
        const plan = used === bed ? planned : await planRun(used, again, { signal });
        return runLocked(used, { plan, settings, output, runs }, context);
      }),
    );
  });
}

/** Keeps other runs out. It is not the workspace's lock, which other commands need meanwhile. */
export function withRunLock<T>(
  bed: Pick<Bed, 'workspace'>,
  purpose: string,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  const { root, runs } = new Workspace(bed.workspace);
  const lock = { folder: join(runs, '.lock'), subject: `the testbed ${root}`, purpose };
  return withLock({ ...lock, waitMs: 0 }, { signal }, work);
}

/** `runWorkload` for a caller that is inside `withRunLock`. */
export async function runLocked(bed: Bed, job: RunJob, context: Context): Promise<RunResult> {
  const { plan, output, runs = new Workspace(bed.workspace).runs } = job;
  await probeBeforeReset(bed, plan, context);
  const folder = await (output === undefined
    ? RunFolder.under(runs, plan.workload.name)
    : RunFolder.at(output));
  try {
    await bed.reset({ signal: context.signal });
  } catch (error) {
    if (output === undefined)
      await rmdir(folder.root).catch(ignored('removing an empty run folder'));
    throw error;
  }
  return runIn(folder, bed, job, context);
}

async function runIn(
  folder: RunFolder,
  bed: Bed,
  job: RunJob,
  context: Context,
): Promise<RunResult> {
  const { plan, logs } = job;
  const { schedule, info } = plan;
  const history = new HistoryWriter(folder.history);
  const stream = new RunStream(bed, plan);
  let outcome: RunOutcome;
  try {
    await writeAtomically(folder.schedule, formatSchedule(schedule), 0o666);
    note(context, `Recording in ${folder.root}, with seed ${schedule.seed}.`);
    outcome =
      (await playFirstBoot(bed, plan, stream, context)) ??
      (await withClient(plan, folder, context, () =>
        executeRun(bed, plan, stream, history, context),
      ));
  } finally {
    await stream.close();
    history.close();
  }
  const startedAt = stream.openedAt ?? outcome.startedAt;
  try {
    if (logs !== 'none')
      await step(context, 'Collecting the logs', () =>
        saveEvidence(bed, folder, { ...info, startedAt, bundle: logs === undefined }, context),
      );
    const onFound = async (): Promise<unknown> =>
      logs === 'bundle-on-failure' && saveLogBundle(bed, folder, context);
    return await step(context, 'Checking the history', () =>
      conclude(folder, job, outcome, onFound, context),
    );
  } catch (error) {
    // The error that ended the run, such as a full disk, has probably caused any later one too.
    throw withHint(explain(outcome.error ?? error), `What was recorded is in ${folder.root}.`);
  }
}

/** Reports on a run that broke off too, and then throws its error, unless there is a violation. */
async function conclude(
  folder: RunFolder,
  { plan, settings }: RunJob,
  outcome: RunOutcome,
  onFound: () => Promise<unknown>,
  context: Context,
): Promise<RunResult> {
  const { workload, info, clients, schedule, kindsLeftOut } = plan;
  const { seed } = schedule;
  const { startedAt, durationMs, interrupted, faults } = outcome;
  const { leaders } = outcome.events;
  const operations = await readHistory(folder.history);
  const { check: checked, error = outcome.error } = await tryCheck(plan, operations);
  for (const warning of checked.warnings ?? []) warn(context, warning);
  const check = joinViolations(checked, ofType('violation', outcome.failures), faults);
  const effectOf = effectsIn(workload);
  const outage = describeUnavailability(operations, outcome, plan.findingRules);
  outcome.failures.push(...findHangsCutShort(operations, outcome));
  const verdict = verdictOf(check, operations, outcome, effectOf, outage);
  const matchedEarlier = [
    ...new Set(outcome.events.all('earlier-match').map(({ pattern }) => pattern)),
  ];
  const coverage = coverageOf(
    operations,
    {
      ...outcome,
      leaders,
      kindsLeftOut,
      outage,
      matchedEarlier,
      actions: info.operations?.actions,
    },
    effectOf,
  );
  const logOf = (guest: number, process?: string): string | undefined =>
    existsSync(folder.log(guest, false))
      ? relative(folder.root, folder.log(guest, false, process))
      : undefined;
  const findings = collectFindings(outcome, operations, plan.findingRules, logOf).map(toRunFinding);
  if (verdict.verdict === 'invalid' || findings.length > 0) await onFound();
  await writeReport(folder.root, {
    workload: workload.name,
    profile: info.profile,
    replicas: info.replicas,
    clients,
    seed,
    startedAt,
    durationMs,
    interrupted,
    ...verdict,
    check,
    operations,
    faults,
    leaders,
    set: info.set,
    coverage,
    findings,
    files: await folder.evidenceFiles(),
    settings: storable(settings),
  });
  if (error !== undefined && verdict.verdict !== 'invalid') throw error as Error;
  const { ok, fail, unknown } = summarize(operations);
  const thin = verdict.verdict === 'valid' && thinLoad({ ok, fail, unknown });
  if (thin) warn(context, thin);
  return {
    ...verdict,
    violations: check.violations,
    allowed: check.allowed,
    findings,
    coverage,
    counts: { ok, fail, unknown },
    seed,
    durationMs,
    interrupted,
    folder: folder.root,
    report: folder.report,
  };
}

async function tryCheck(
  { checker, budget, workload }: RunPlan,
  operations: readonly Operation[],
): Promise<{ check: CheckResult; error?: unknown }> {
  try {
    const check = await checker(operations, budget);
    if (['valid', 'invalid', 'unknown'].includes(check?.verdict)) {
      const violations = check.violations ?? [];
      if (check.verdict !== 'valid' || violations.length === 0)
        return { check: { ...check, violations } };
      throw new Error('its checker returned violations with the verdict valid.');
    }
    throw new Error('its checker gave no verdict.');
  } catch (cause) {
    const error = workloadError(workload.name, cause);
    return { check: { verdict: 'unknown', reason: messageOf(error), violations: [] }, error };
  }
}
