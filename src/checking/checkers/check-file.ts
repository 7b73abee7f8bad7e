import { inputError, messageOf, throwIfAborted } from '../../util/errors.js';
import { describeDoubt, readRecording, type Recording } from '../history/read.js';
import type { SourceOptions } from '../history/source.js';
import { UNIT_HINT } from '../history/time-unit.js';
import { withinMemory } from './memory.js';
import type { ModelName } from './table.js';
import type { Budget, Checker, CheckResult } from './types.js';

/** The models whose verdicts depend on how long things took. */
const TIMED_MODELS: readonly ModelName[] = ['lease', 'lock'];
/** See `TimeOrder`. Each numbering costs one more check. */
const MAX_TURNS = 16;

const TIES =
  'Some calls end and others begin at the same time, and the order of the lines was taken as their order. If the lines were sorted by time, give --order time, which takes such calls as concurrent.';
const SPLIT =
  'Every value is a pair, so the model got each as a key and a value. Give --keys-in value if that is right, or --keys-in field to give it the values whole.';
const TTL_FROM =
  'The file has the header of a run, so it was checked as a run checks it, with --ttl-from call. With --ttl-from effect it is invalid.';

export interface FileCheck {
  path: string;
  checker: Checker;
  /** For a file that a run wrote, if a run checks with other defaults: those with `ttlFrom: 'call'`. */
  checkerOfRuns: Checker | undefined;
  /** Of a built-in model. Any other is the user's. */
  name: ModelName | undefined;
  options: SourceOptions;
  budget: Budget;
  /** Called when the time limit begins. */
  onRead?: () => void;
}

type Check = (recording: Recording) => Promise<CheckResult>;

/** Reads a history as its model needs it, and checks it. */
export async function checkFile(job: FileCheck): Promise<CheckResult> {
  const { path, name, options, budget } = job;
  const recording = await readRecording(path, { ...options, anyShape: name === undefined });
  const warnings = [...recording.warnings, ...unitWarnings(job, recording)];
  job.onRead?.();
  const checkerOfRuns = recording.hasHeader ? job.checkerOfRuns : undefined;
  const checker = checkerOfRuns ? asInRuns(checkerOfRuns, job.checker) : job.checker;
  const check = inEveryOrder(checker, budget);
  const { withWholeValues } = recording;
  const result = await withinMemory(() =>
    withWholeValues ? checkEitherShape(check, recording, withWholeValues, job) : check(recording),
  );
  if (result.verdict === 'invalid' && recording.hasOrderedTies) warnings.push(TIES);
  return withWarnings(result, warnings);
}

function unitWarnings({ path, name }: FileCheck, { unitDoubt }: Recording): string[] {
  if (!unitDoubt) return [];
  // Whether a model of the user's looks at the times is not known.
  if (name === undefined) return unitDoubt.isContradicted ? [describeDoubt(unitDoubt)] : [];
  if (!TIMED_MODELS.includes(name)) return [];
  if (!unitDoubt.isContradicted) return [describeDoubt(unitDoubt)];
  const message = `The ${name} model needs the unit of the times in ${path}, which the file does not settle: ${unitDoubt.reason}.`;
  throw inputError(message, UNIT_HINT);
}

/** A file that was made by hand may have our header too, so a verdict that rests on it says so. */
function asInRuns(checkerOfRuns: Checker, usual: Checker): Checker {
  return async (operations, budget) => {
    const began = performance.now();
    const result = await checkerOfRuns(operations, budget);
    if (result.verdict === 'invalid') return result;
    const timeMs = Math.max(0, budget.timeMs - (performance.now() - began));
    const { verdict } = await usual(operations, { ...budget, timeMs });
    return withWarnings(result, verdict === 'invalid' ? [TTL_FROM] : []);
  };
}

/** All the checks that this makes share one time limit. */
function inEveryOrder(checker: Checker, budget: Budget): Check {
  let began: number | undefined;
  const left = (): Budget => {
    const spent = began === undefined ? 0 : performance.now() - began;
    began ??= performance.now();
    return { ...budget, timeMs: Math.max(0, budget.timeMs - spent) };
  };
  return async ({ operations, timeOrder }) => {
    const first = await checker(operations, left());
    if (first.verdict === 'invalid' || !timeOrder) return first;
    let turn = 1;
    for (; turn < Math.min(timeOrder.turns, MAX_TURNS) && left().timeMs > 0; turn++) {
      const result = await checker(timeOrder.number(turn), left());
      if (result.verdict === 'invalid') return result;
    }
    if (turn === timeOrder.turns) return first;
    const skipped = `Up to ${timeOrder.turns} processes end one call and begin the next at the same time. The order of those two calls was checked for only ${turn} of them.`;
    return withWarnings(first, [skipped]);
  };
}

/**
 * Pairs may be the `[key value]` of a test of independent keys, or the arguments of a model that takes
 * them whole. The first is the usual meaning. A model for the second mostly fails on halves of values.
 */
async function checkEitherShape(
  check: Check,
  split: Recording,
  readWhole: () => Recording,
  { path, budget }: FileCheck,
): Promise<CheckResult> {
  const attempt = (recording: Recording): Promise<CheckResult | Error> =>
    check(recording).catch((error: unknown) => {
      throwIfAborted(budget.signal);
      return error instanceof Error ? error : new Error(messageOf(error));
    });
  const bySplit = await attempt(split);
  if (!(bySplit instanceof Error) && bySplit.verdict !== 'invalid') {
    return withWarnings(bySplit, [SPLIT]);
  }
  const byWhole = await attempt(readWhole());
  if (bySplit instanceof Error) {
    if (byWhole instanceof Error) throw bySplit;
    const whole = `The model got the values whole, because it failed when each was taken for [key value]. Give --keys-in field if that is right, or --keys-in value to see the error.`;
    return withWarnings(byWhole, [whole]);
  }
  if (byWhole instanceof Error || byWhole.verdict !== 'valid')
    return withWarnings(bySplit, [SPLIT]);
  const message = `The history ${path} is invalid if each value is [key value], and valid if the model takes the values whole.`;
  throw inputError(
    message,
    'Give --keys-in value for the first, or --keys-in field for the second.',
  );
}

function withWarnings(result: CheckResult, warnings: string[]): CheckResult {
  if (warnings.length === 0) return result;
  return { ...result, warnings: [...warnings, ...(result.warnings ?? [])] };
}
