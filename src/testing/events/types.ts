import type { Fault } from '../../cluster/faults/types.js';

/** Something that happened in a run. Guests are given by id, and 0 is the control guest. */
export type RunEvent =
  /** A step's fault was applied, or could not be. */
  | { event: 'fault'; window: FaultWindow }
  /** A step's fault was undone at `endMs`, or could not be. The event follows its log lines. */
  | { event: 'heal'; step: number; endMs: number; error?: string }
  /** Another fault has ended a step's fault on this replica. The event follows its log lines. */
  | { event: 'displaced'; step: number; replica: number }
  /** The replica's log says that it has been made a member. Its service starts next. */
  | { event: 'added'; replica: number }
  /** The replica's service has been started again, by a heal or under a crash point. */
  | { event: 'restart'; replica: number }
  /** The replicas that claim to lead have changed. */
  | { event: 'roles'; leaders: number[] }
  | { event: 'leader-change'; replica?: number }
  | ({ event: 'services' } & ServiceSample)
  /** A replica acknowledged an operation that changed state. */
  | { event: 'write'; replica?: number }
  /** `line` is the text that a person sees, and `raw` has its colours and other escapes too. */
  | { event: 'log'; replica: number; line: string; raw: string }
  | { event: 'log-match'; replica: number; match: LogMatch }
  /** A line from before the run, as of the first boot, matches this pattern. */
  | { event: 'earlier-match'; pattern: string }
  /** A guest has reported an end that nobody asked for. `lines` are the last of that process. */
  | { event: 'exit'; replica: number; process?: string; ending: Ending; lines: string[] }
  /** One of the service's own assertions has failed on this guest, for the first time. */
  | { event: 'assertion-failed'; replica: number; assertion: FailedAssertion }
  /** The log has been read for the last time. */
  | ({ event: 'log-end'; replica: number } & LogTail & Partial<LogCounts>);

/** The time is in milliseconds since the load began, as in the history. Before the load it is 0. */
export type TimedEvent<Name extends RunEvent['event']> = Extract<RunEvent, { event: Name }> & {
  timeMs: number;
};

export interface FaultWindow {
  /** The position of its step in the schedule, from 0. */
  step?: number;
  /** The event that it waited for, if that came. */
  event?: string;
  /** The replica that `that` stood for, if its target has that word or `all-but-that`. */
  that?: number;
  label: string;
  kind: string;
  /** Of an action. */
  name?: string;
  /** The members when it was asked for, where those were not all replicas. */
  members?: number[];
  /** Guest ids. None if the fault failed, and did nothing. */
  targets: number[];
  /** The named process or helper that it targeted, if it targeted one. */
  only?: string;
  /** Whether it was in force before the load ended. */
  applied: boolean;
  /** The leader that it took away from the others, if it did. */
  leader?: number;
  /**
   * From when it may have had an effect: when it was asked for, or 15 s before it landed if it waited
   * longer than that for a crash point. It was in force by `startMs`.
   */
  triedMs: number;
  startMs: number;
  endMs: number;
  /** Why the fault was not applied, or could not be undone. */
  error?: string;
  /** Why the service did not complete an action or another operation. That is no finding. */
  refused?: string;
  /** If it waited for one. With `during`, the service was stopped and started again by `setMs`. */
  crashPoint?: { setMs: number; during?: 'recovery' | 'first-boot'; after?: boolean };
  /** The crash point at which it landed, if that came. */
  reached?: Fault['reached'];
  /** Of a fault that makes one request fail: the replicas on which it has, and when the run heard of that. */
  strikes?: { replica: number; timeMs: number }[];
  /** Lines that say where it landed or struck, and what the disk dropped and tore. */
  output?: string;
}

export interface LeaderSample {
  timeMs: number;
  /** The replicas that claimed to lead: none, one, or several. */
  leaders: number[];
}

export interface ServiceSample {
  timeMs: number;
  /** When the last answer had come. A guest that is booting can delay a sample by seconds. */
  untilMs?: number;
  /** Replicas whose service has a process. */
  running: number[];
  /** Replicas that are up, whose service has none, and on which no listed fault explains that. */
  stopped: number[];
  /** The named processes and helpers that run or have exited, except those of a stopped service. */
  processes?: { guest: number; name: string; running: boolean }[];
  /** Taken after everything was healed and had had time to recover. */
  final: boolean;
}

export type Ending =
  /** The guest knows neither for a service that did not stay in the foreground. */
  | { how: 'exited'; status?: number; signal?: string }
  /** A command of the profile failed that runs before the service, or starts it. */
  | { how: 'not-started'; command: string }
  /** `victim` is the kernel's name for the process. */
  | { how: 'out-of-memory'; victim: string };

/** Lines that matched one pattern in quick succession. It grows after its event, as more lines come. */
export interface LogMatch {
  pattern: string;
  /** The named process or helper that wrote them. */
  process?: string;
  count: number;
  /** Of the first of them, from 1. */
  lineNumber: number;
  /** A few lines before the first of them, where Python names the place of an exception. */
  earlier: string[];
  /** The first of them, and the few lines after it. */
  lines: string[];
}

/** The last lines that are not blank. */
export interface LogTail {
  lines: string[];
  byProcess: Map<string, string[]>;
}

export interface LogCounts {
  /** For each `coverage` pattern of the profile, how many lines of the run matched it. */
  covered: Map<string, number>;
  assertions: AssertionCount[];
  /** A line that may have reported a failed assertion, and could not be read. */
  unreadable: string;
}

export type AssertionKind =
  'always' | 'always or unreachable' | 'unreachable' | 'sometimes' | 'reachable';

/** How often the service reported that it came to an assertion. A `sometimes` counts only when true. */
export interface AssertionCount {
  kind: AssertionKind;
  message: string;
  inRun: number;
  /** Before the run, as in the first boot. */
  earlier: number;
}

export interface FailedAssertion {
  id: string;
  kind: AssertionKind;
  message: string;
  /** The named process or helper, where that is known. */
  process?: string;
  /** In the service's source. */
  place?: string;
  details?: unknown;
  /** Whether it failed before the run. */
  earlier: boolean;
}
