import { traitsOf } from '../../cluster/faults/table.js';
import { CONTROL } from '../../machines/workspace/topology.js';
import { groupBy } from '../../util/collections.js';
import { formatSeconds } from '../../util/format.js';
import { UNCAUGHT_PATTERNS, type ClientRecord } from '../events/client-record.js';
import type { LogPatterns } from '../events/log-patterns.js';
import type { RunEvents } from '../events/stream.js';
import type { LogMatch } from '../events/types.js';
import { storageFaultsAt } from './excuses.js';
import { finding, type Failure, type RunFinding } from './failure.js';
import { lastWords } from './last-words.js';
import { saidIn } from './logs.js';
import type { RunOutcome } from './outcome.js';

/** Of each name and pattern. A client whose every crash says something new must not fill the output. */
const MAX_FINDINGS = 5;
const EVIDENCE_LINES = 6;
/** A client may need the service in order to start, and the service needs time after a fault. */
const RECOVERY_MS = 10_000;

/** One time that a client failed. `what` continues "The client". */
interface Incident extends Pick<RunFinding, 'pattern' | 'said' | 'evidence'> {
  record: ClientRecord;
  what: string;
  timeMs: number;
  count: number;
}

/** The crashes of a user's client and its matches of log patterns, one finding for those that are alike. */
export function findClientFailures(
  records: readonly ClientRecord[],
  outcome: RunOutcome,
  patterns: LogPatterns,
): Failure[] {
  const originMs = Date.parse(outcome.startedAt);
  const incidents = records
    .flatMap((record) => [...endOf(record, patterns), ...matchesOf(record, patterns)])
    .map((incident) => ({ ...incident, timeMs: Math.max(0, incident.timeMs - originMs) }))
    .filter((incident) => !isExcused(incident, records, outcome))
    .sort((a, b) => a.timeMs - b.timeMs);
  return [...groupBy(incidents, ({ pattern }) => pattern).values()].flatMap((ofPattern) =>
    [...groupBy(ofPattern, ({ said, what }) => said ?? what).values()]
      .slice(0, MAX_FINDINGS)
      .flatMap(toFinding),
  );
}

function endOf(record: ClientRecord, patterns: LogPatterns): Incident[] {
  const { end, startedAt, events } = record;
  if (end === undefined || end.how === 'stopped') return [];
  const { how, why, at } = end;
  const exit = { replica: CONTROL, fromMs: at, toMs: Infinity, lines: record.lastLines() };
  const { said, evidence } = lastWords(exit, events, patterns);
  const ending = how === 'killed' ? `was ended by a signal, or ${why}` : why;
  const what = startedAt === undefined ? `did not start: it ${ending}` : ending;
  const cause = how === 'misbehaved' ? 'broke the protocol' : said;
  return [{ record, what, said: cause, evidence, timeMs: at, count: 1 }];
}

function matchesOf(record: ClientRecord, patterns: LogPatterns): Incident[] {
  const found = (events: RunEvents, among: LogPatterns): Incident[] =>
    events
      .all('log-match')
      .filter(({ match }) => !record.isAfterStop(match) || isFromDetector(match))
      .map(({ match, timeMs }) => ({
        record,
        what: `printed a match of the pattern ${match.pattern}`,
        pattern: match.pattern,
        said: saidIn(match, among),
        evidence: match.lines.slice(0, EVIDENCE_LINES),
        timeMs,
        count: match.count,
      }));
  const thrown = { what: 'threw an error that nothing caught', pattern: undefined };
  const uncaught = found(record.uncaught, UNCAUGHT_PATTERNS).map((each) => ({
    ...each,
    ...thrown,
  }));
  return [...found(record.events, patterns), ...uncaught];
}

/** A client may panic because we closed its input. That causes no race and no leak, though. */
function isFromDetector({ pattern, lines: [first = ''] }: LogMatch): boolean {
  return pattern === 'race' || first.includes('Sanitizer');
}

function isExcused(
  { record, pattern, said, timeMs }: Incident,
  records: readonly ClientRecord[],
  { events, faults }: RunOutcome,
): boolean {
  const { guest, spare } = record.process;
  // An embedded library may give up when its storage breaks, as a service may.
  if (guest !== undefined && storageFaultsAt(events, { replica: guest, timeMs }).length > 0)
    return true;
  if (pattern !== undefined) return false;
  const lately = (marginMs: number): typeof faults =>
    faults.filter(({ triedMs, endMs }) => triedMs <= timeMs && timeMs <= endMs + marginMs);
  if (record.startedAt === undefined) {
    const hasStartedSince = ({ process, startedAt = 0 }: ClientRecord): boolean =>
      process.name === record.process.name && startedAt >= (record.end?.at ?? 0);
    // A spare client is refused when its guest is short of memory.
    return spare === true || lately(RECOVERY_MS).length > 0 || records.some(hasStartedSince);
  }
  return (
    record.end?.how === 'killed' &&
    said === undefined &&
    lately(0).some(
      ({ kind, targets }) => traitsOf(kind).stopsService && targets.some((id) => id === guest),
    )
  );
}

function toFinding(alike: readonly Incident[]): Failure[] {
  const [first] = alike;
  if (first === undefined) return [];
  const { record, what, pattern, said, evidence, timeMs } = first;
  const count = alike.reduce((sum, each) => sum + each.count, 0);
  const when = `${count === 1 ? 'once, at' : `${count} times, first at`} ${formatSeconds(timeMs)}`;
  const message = `The client ${what}. That happened ${when} (${record.process.name}).`;
  const facts = { message, said, evidence, timeMs };
  return [
    pattern === undefined
      ? finding({ name: 'client-failed', ...facts })
      : finding({ name: 'log-pattern', process: 'client', pattern, ...facts }),
  ];
}
