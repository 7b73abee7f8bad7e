import { inputError } from '../../util/errors.js';
import type { TimeUnit } from './options.js';
import type { Dialect, HistorySource } from './source.js';
import type { Operation } from './types.js';

const PER_SECOND: Record<TimeUnit, number> = { ns: 1e9, us: 1e6, ms: 1e3, s: 1 };
const NAMES = { ns: 'nanoseconds', ms: 'milliseconds' };
/** A typical call to a service takes this long. Outside the range, the unit is probably another. */
const CALL_MS = { least: 0.02, most: 100_000 };
/** An index or an `info` says little of who wrote a file, so its times must rule out microseconds too. */
const LEAST_JEPSEN_JSON_CALL_MS = 0.2;
/** Over 3,000 years, as when microseconds since 1970 are taken for milliseconds. */
const MAX_TIME_MS = 1e14;
const SAMPLES = 1000;

export const UNIT_HINT = 'Give --time-unit ns, us, ms or s.';

/** Why the times may be in another unit than the one that they were read in. */
export interface UnitDoubt {
  reason: string;
  /** Whether the times themselves speak against that unit. */
  isContradicted: boolean;
}

/**
 * Converts the times to milliseconds. Our header settles their unit. Any other file has the unit of
 * its format, but people write both formats with other clocks, so the times must also fit that unit.
 */
export function convertTimes(source: HistorySource, dialect: Dialect): UnitDoubt | undefined {
  const { operations, options, path } = source;
  if (dialect === 'ours') {
    if ((options.timeUnit ?? 'ms') === 'ms') return undefined;
    const message = `The history ${path} has our header, so its times are milliseconds.`;
    throw inputError(message, 'Leave out --time-unit, or remove the header.');
  }
  if (options.timeUnit) return void scale(operations, options.timeUnit);
  const unit = dialect === 'json' ? 'ms' : 'ns';
  const timed = operations.find(({ invokeTime }) => invokeTime !== undefined);
  if (!timed) return undefined;
  const firstTime = timed.invokeTime ?? 0;
  const leastMs = dialect === 'jepsen-json' ? LEAST_JEPSEN_JSON_CALL_MS : CALL_MS.least;
  const misfit = misfitOf(operations, firstTime, unit, leastMs);
  const seemsMs = dialect === 'jepsen-json' && misfit && !misfitOf(operations, firstTime, 'ms');
  if (!seemsMs) scale(operations, unit);
  const sign = {
    json: 'JSON without an index, an info or a nemesis',
    'jepsen-json': 'JSON with an index, an info or a nemesis',
    edn: 'EDN',
  }[dialect];
  const usual = `${sign} usually counts ${NAMES[unit]}`;
  if (misfit !== undefined) return { reason: `${usual}, but ${misfit}`, isContradicted: true };
  if (dialect !== 'jepsen-json') return undefined;
  return { reason: `${usual}, and was read so`, isContradicted: false };
}

function misfitOf(
  operations: readonly Operation[],
  firstTime: number,
  unit: TimeUnit,
  leastMs = CALL_MS.least,
): string | undefined {
  const toMs = (time: number): number => (time * 1000) / PER_SECOND[unit];
  if (toMs(firstTime) > MAX_TIME_MS) return `then the time ${firstTime} is thousands of years`;
  const answered = operations.filter(({ outcome }) => outcome === 'ok');
  const typical = medianDuration(answered) ?? medianDuration(operations);
  // Calls often begin and end within one millisecond, and never within one nanosecond.
  if (typical === undefined) return unit === 'ns' ? 'then no call took any time' : undefined;
  if (toMs(typical) >= leastMs && toMs(typical) <= CALL_MS.most) return undefined;
  return `then a typical call took ${Number(typical.toPrecision(3))} ${unit}`;
}

/** Of calls from all over the history, among those that took any time. */
function medianDuration(operations: readonly Operation[]): number | undefined {
  const durations: number[] = [];
  const stride = Math.ceil(operations.length / SAMPLES);
  for (let index = 0; index < operations.length; index += stride) {
    const { invokeTime = NaN, completeTime = NaN } = operations[index] as Operation;
    if (completeTime > invokeTime) durations.push(completeTime - invokeTime);
  }
  return durations.sort((a, b) => a - b)[(durations.length - 1) >> 1];
}

function scale(operations: readonly Operation[], unit: TimeUnit): void {
  if (unit === 'ms') return;
  const perMs = PER_SECOND[unit] / 1000;
  const toMs = (time: number): number => (unit === 's' ? time * 1000 : time / perMs);
  for (const operation of operations) {
    if (operation.invokeTime !== undefined) operation.invokeTime = toMs(operation.invokeTime);
    if (operation.completeTime !== undefined) operation.completeTime = toMs(operation.completeTime);
  }
}
