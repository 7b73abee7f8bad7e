import type { Operation } from '../../checking/history/types.js';
import { traitsOf } from '../../cluster/faults/table.js';
import { guestName } from '../../machines/workspace/topology.js';
import { formatSeconds } from '../../util/format.js';
import { changesMembers } from '../events/fault-effects.js';
import type { LogPatterns } from '../events/log-patterns.js';
import type { RunEvents } from '../events/stream.js';
import type { Ending, FaultWindow, TimedEvent } from '../events/types.js';
import { storageFaultsAt, wasChangingAt } from './excuses.js';
import { finding, type Failure } from './failure.js';
import { lastWords } from './last-words.js';
import type { RunOutcome } from './outcome.js';
import { subjectOf } from './stopped.js';

type ExitEvent = TimedEvent<'exit'>;

/** The service was stopped between `downMs` and `startMs`, and had been started again by `endMs`. */
interface Restart extends Pick<FaultWindow, 'label' | 'startMs' | 'endMs'> {
  downMs: number;
}

export interface ExitRules {
  logPatterns: LogPatterns;
  /** Whether the profile has this process started again when it exits, so that it may exit. */
  respawns: (guest: number, process: string) => boolean;
}

/** No program ends with one of these on purpose, so they count even where an exit is allowed. */
const CRASH_SIGNALS = ['SIGSEGV', 'SIGABRT', 'SIGBUS', 'SIGILL', 'SIGFPE'];
/** An exit this close to a kill for memory on its guest is taken as the effect of that. */
const SAME_KILL_MS = 5000;
/**
 * An exit this soon after a restart means that the restart failed, unless the replica has served a call
 * since. The shorter time is for a client whose calls succeed even while the replica is down.
 */
const STARTING_MS = { ifCallsTell: 15_000, otherwise: 3000 };

/** The exits, failed starts and kills for memory that the guests reported. Repeats are left out. */
export function findExits(
  outcome: RunOutcome,
  operations: readonly Operation[],
  rules: ExitRules,
): Failure[] {
  const reports = outcome.events.all('exit');
  const kills = reports.filter(({ ending }) => ending.how === 'out-of-memory');
  const isOfKill = (exit: ExitEvent): boolean =>
    exit.ending.how === 'exited' &&
    kills.some(
      ({ replica, timeMs }) =>
        replica === exit.replica && Math.abs(timeMs - exit.timeMs) <= SAME_KILL_MS,
    );
  const found = new Map<string, Failure>();
  for (const exit of reports) {
    if (isOfKill(exit) || isAllowed(exit, outcome, rules)) continue;
    const failure = describe(exit, outcome, operations, rules);
    const key = `${exit.replica} ${failure.signature}`;
    if (!found.has(key)) found.set(key, failure);
  }
  return [...found.values()];
}

function isAllowed(exit: ExitEvent, { events }: RunOutcome, { respawns }: ExitRules): boolean {
  const { replica, process, ending } = exit;
  const faults = storageFaultsAt(events, exit);
  // The storage is repaired before the start that ends a heal.
  if (ending.how === 'not-started') return faults.some(({ error }) => error === undefined);
  if (faults.length > 0) return true;
  if (ending.how !== 'exited' || CRASH_SIGNALS.includes(ending.signal ?? '')) return false;
  return wasChangingAt(events, exit) || (process !== undefined && respawns(replica, process));
}

function describe(
  exit: ExitEvent,
  { events, faults }: RunOutcome,
  operations: readonly Operation[],
  { logPatterns }: ExitRules,
): Failure {
  const { replica, process, ending, timeMs } = exit;
  const at = timeMs === 0 ? 'before the load' : `at ${formatSeconds(timeMs)}`;
  const words = lastWords({ ...exit, fromMs: timeMs, toMs: timeMs }, events, logPatterns);
  const facts = { replica, process, timeMs, ...words };
  if (ending.how === 'out-of-memory') {
    const message = `The kernel of ${guestName(replica)} ran out of memory ${at}, and killed ${ending.victim}. If the service is right to need that much, give \`prepare\` a larger --memory.`;
    return finding({ ...facts, name: 'out-of-memory', message, said: undefined });
  }
  const { status, signal } = ending.how === 'exited' ? ending : {};
  const how = howItEnded(ending);
  const ended = { ...facts, status, signal, said: words.said ?? how };
  const who = subjectOf(replica, process);
  const restart = faults
    .filter(
      ({ kind, targets, only }) =>
        traitsOf(kind).restartsService &&
        targets.includes(replica) &&
        (only === undefined || only === process),
    )
    .filter((fault) => !changesMembers(fault) || wasAddedBefore(exit, fault, events))
    .flatMap(restartsOf)
    .sort((a, b) => a.downMs - b.downMs)
    .findLast(({ downMs }) => downMs <= timeMs);
  if (ending.how === 'not-started' || (restart && wasStarting(exit, restart, operations))) {
    const message = `${who} did not start again${restart ? ` after ${restart.label}` : ''}: ${how} ${at}.`;
    return finding({ ...ended, name: 'restart-failed', message });
  }
  const during = faults.findLast(({ startMs, endMs }) => startMs <= timeMs && timeMs <= endMs);
  const message = `${who} stopped by itself${during ? `, during ${during.label}` : ''}: ${how} ${at}.`;
  return finding({ ...ended, name: 'service-exited', message });
}

function howItEnded(ending: Exclude<Ending, { how: 'out-of-memory' }>): string {
  if (ending.how === 'not-started') return `the profile's ${ending.command} command failed`;
  if (ending.signal !== undefined) return `it was ended by ${ending.signal}`;
  return `it exited${ending.status === undefined ? '' : ` with status ${ending.status}`}`;
}

/** A change of members starts the service only once it has added the replica. Until then, the old process runs. */
function wasAddedBefore(exit: ExitEvent, { triedMs }: FaultWindow, events: RunEvents): boolean {
  return events
    .all('added')
    .some(
      ({ replica, timeMs }) =>
        replica === exit.replica && triedMs <= timeMs && timeMs <= exit.timeMs,
    );
}

/** A fault during recovery restarts the service twice: before it lands, and when it is healed. */
function restartsOf({ label, triedMs, startMs, endMs, crashPoint }: FaultWindow): Restart[] {
  const byHeal = { label, downMs: startMs, startMs, endMs };
  if (crashPoint?.during === undefined) return [byHeal];
  const { setMs } = crashPoint;
  return [{ label, downMs: triedMs, startMs: setMs, endMs: setMs }, byHeal];
}

function wasStarting(
  { replica, timeMs }: ExitEvent,
  { downMs, startMs, endMs }: Restart,
  operations: readonly Operation[],
): boolean {
  // The report of an exit just before a fault can arrive just after it.
  if (timeMs < downMs + Math.min(500, (endMs - downMs) / 2)) return false;
  const served = operations.filter(
    (each) => each.replica === replica && each.outcome === 'ok' && (each.invokeTime ?? 0) > startMs,
  );
  const [first] = served;
  const whileDown = (first?.completeTime ?? Infinity) < (startMs + endMs) / 2;
  if (whileDown) return timeMs - endMs < STARTING_MS.otherwise;
  const hasServed = (first?.invokeTime ?? Infinity) < timeMs;
  return !hasServed && timeMs - endMs < STARTING_MS.ifCallsTell;
}
