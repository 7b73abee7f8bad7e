// Chooses which of the crash points that a hunt has seen its next run tries. All that it knows comes from
// the seeds' records, so a resumed hunt walks on from where it was.
import { posix } from 'node:path';
import { groupBy, minBy } from '../../util/collections.js';
import { seededRandom, shuffled } from '../../util/random.js';
import type { FaultWindow } from '../events/types.js';
import type { CrashPointCoverage } from '../reports/crash-point-coverage.js';
import type { Activity, NextPoint, WalkedPoint } from '../schedules/draw/points.js';
import type { Schedule } from '../schedules/types.js';
import { keyOf, sumCrashPoints } from './crash-points.js';
import type { HuntCrashPoint, SeedRecord } from './types.js';

type Walk = Pick<SeedRecord, 'crashPoints' | 'walked'>;

/** A later operation of a recovery or a first boot is most likely one of the ordinary load. */
const MAX_NTH = 8;
/** A point that did not come has cost a run several seconds, and waits longer for its next turn. */
const TURNS_FOR_A_MISS = 3;

/**
 * `records` are those of the runs that have ended, and `running` the points of those that have not.
 * Each point that is handed out is added to `chosen`.
 */
export function walkFor(
  seed: number,
  records: readonly Walk[],
  running: readonly WalkedPoint[],
): { nextPoint: NextPoint; chosen: WalkedPoint[] } {
  const chosen: WalkedPoint[] = [];
  const nextPoint: NextPoint = (activity, leastCount = 1) => {
    const all: Try[] = [...records.flatMap(({ walked = [] }) => walked), ...running, ...chosen];
    const tries = groupBy(all, keyOf);
    const triesOf = (point: HuntCrashPoint): Try[] => tries.get(keyOf(point)) ?? [];
    const seen = (sumCrashPoints(records) ?? []).filter(
      (point) =>
        activityOf(point) === activity && point.count >= leastCount && isFilePattern(point.file),
    );
    // A file with a random name never comes again, and each run brings new ones. So a miss counts
    // against all such points of its folder, which are those that only one run has seen.
    const misses = groupBy(seen.filter(isSeenOnce).flatMap(triesOf).filter(isMiss), folderKeyOf);
    const turnsOf = (point: HuntCrashPoint): number => {
      const shared = isSeenOnce(point) ? (misses.get(folderKeyOf(point)) ?? []) : [];
      return turnsUsedBy([...new Set([...triesOf(point), ...shared])]);
    };
    // Shards have seen the same points, and must not all try them in the same order.
    const candidates = shuffled(seen, seededRandom(seed)).sort(
      (a, b) => a.count - b.count || rankOf(a) - rankOf(b) || a.runs - b.runs,
    );
    const point = minBy(candidates, turnsOf);
    if (point === undefined) return undefined;
    chosen.push(formOf(point, triesOf(point)));
    return chosen.at(-1);
  };
  return { nextPoint, chosen };
}

/** The points whose steps the run came to. One that was left out has not missed its turn. */
export function amongPlayed(
  chosen: readonly WalkedPoint[],
  { steps }: Pick<Schedule, 'steps'>,
  faults: readonly Pick<FaultWindow, 'step'>[],
): WalkedPoint[] {
  const played = faults.map(
    ({ step = -1 }) => steps[step]?.fault as Partial<WalkedPoint> | undefined,
  );
  return chosen.filter(({ at, file, during }) =>
    played.some((fault) => fault?.at === at && fault.file === file && fault.during === during),
  );
}

/** For a seed's record: the points that the walk chose, and whether the run reached each. */
export function withOutcomes(
  chosen: readonly WalkedPoint[],
  { reached }: Pick<CrashPointCoverage, 'reached'> = { reached: [] },
): SeedRecord['walked'] {
  if (chosen.length === 0) return undefined;
  const keys = new Set(reached.map(keyOf));
  return chosen.map((point) => ({ ...point, reached: keys.has(keyOf(point)) }));
}

/** `reached` is not known yet for a run that has not ended. */
type Try = WalkedPoint & { reached?: boolean };

function isMiss({ reached }: Try): boolean {
  return reached === false;
}

/** A rename or an unlink moves a service from one set of files to another, and a crash leaves it between them. */
function rankOf({ at }: HuntCrashPoint): number {
  return at === 'rename' ? 0 : at === 'unlink' ? 1 : 2;
}

function isSeenOnce({ runs }: HuntCrashPoint): boolean {
  return runs < 2;
}

function folderKeyOf({ at, file }: Pick<WalkedPoint, 'at' | 'file'>): string {
  return `${at} ${posix.dirname(file)}`;
}

/** A schedule cannot name a file that has a control character in its name. */
function isFilePattern(file: string): boolean {
  return /^\P{Cc}+$/u.test(file);
}

function activityOf({ during, action }: HuntCrashPoint): Activity {
  return during ?? (action === undefined ? 'load' : 'operation');
}

function turnsUsedBy(tries: readonly Try[]): number {
  return tries.reduce((sum, each) => sum + (isMiss(each) ? TURNS_FOR_A_MISS : 1), 0);
}

/**
 * A sync is tried before it completes, and then after. A service does much the same each time that it
 * starts or runs an action, so there the first operation is tried, then the second, until one does not come.
 */
function formOf({ at, file, during, action }: HuntCrashPoint, tries: readonly Try[]): WalkedPoint {
  const sinceMiss = tries.length - 1 - tries.findLastIndex(isMiss);
  const sides = at === 'sync' ? 2 : 1;
  const isRepeatable = during !== undefined || action !== undefined;
  const nth = isRepeatable ? 1 + (Math.floor(sinceMiss / sides) % MAX_NTH) : 1;
  return {
    at,
    file,
    ...(during ? { during } : action !== undefined && { action }),
    ...(nth > 1 && { nth }),
    ...(sinceMiss % sides === 1 && { after: true }),
  };
}
