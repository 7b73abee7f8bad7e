import { stripVTControlCharacters } from 'node:util';
import type { GuestCondition } from '../../machines/guests/probe.js';
import { isRunning } from '../../machines/guests/processes.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { beforeSdkMark, SDK_MARK } from '../../machines/workspace/service-log.js';
import { CONTROL, guestName, parseGuest } from '../../machines/workspace/topology.js';
import { explain, TestbedError, throwIfAborted, timeoutError } from '../../util/errors.js';
import { lineSink } from '../../util/lines.js';
import { formatDuration, parseDuration, type Duration } from '../../util/quantities.js';
import { commandLine } from '../../util/shell.js';
import { anySignal, sleep } from '../../util/wait.js';
import { readInfo } from '../prepare/info.js';
import { probeGuests } from '../supervisor/client.js';
import { exec, type Command, type ExecResult } from './exec.js';
import { writeLog } from './logs.js';
import { connect } from './tunnel.js';

export interface WaitOptions {
  /** For the whole wait. Two minutes by default. */
  timeout?: Duration;
  signal?: AbortSignal;
}

/** One try. It returns undefined to be tried again, and tells `saw` what it found instead. */
type Attempt<T> = (signal: AbortSignal, saw: (what: string) => void) => Promise<T | undefined>;

const INTERVAL_MS = 300;
const PROBE_TIMEOUT_MS = 12_000;
const QUOTED_LENGTH = 500;

/** The id of the one replica that says it leads. What `otherThan` says does not count. */
export function waitForLeader(
  workspace: Workspace,
  otherThan: number | undefined,
  options: WaitOptions,
): Promise<number> {
  const what = `a leader${otherThan === undefined ? '' : ` other than ${guestName(otherThan)}`}`;
  const describe = ({ id, role, service, phase }: GuestCondition): string =>
    `${guestName(id)}: ${role ?? service ?? (phase === 'ready' ? 'its profile has no `role` command' : phase)}`;
  return retry(workspace, what, options, async (signal, saw) => {
    const guests = await probeGuests(workspace, {
      depth: 'role',
      timeoutMs: PROBE_TIMEOUT_MS,
      signal,
    });
    const replicas = guests.filter(({ id }) => id !== CONTROL);
    saw(replicas.map(describe).join(', '));
    const [leader, second] = replicas.filter(({ id, leader }) => leader && id !== otherThan);
    return second === undefined ? leader?.id : undefined;
  });
}

/** A guest that cannot be reached has not run the command, which is neither outcome. */
export function waitForCommand(
  workspace: Workspace,
  guest: number,
  command: Command,
  outcome: 'succeed' | 'fail',
  options: WaitOptions,
): Promise<ExecResult> {
  const line = typeof command === 'string' ? command : commandLine(command);
  const what = `\`${line}\` to ${outcome} on ${guestName(guest)}`;
  return retry(workspace, what, options, async (signal, saw) => {
    const result = await exec(workspace, guest, command, { signal, reject: false });
    const output = (result.stderr || result.stdout).trim().slice(-QUOTED_LENGTH);
    saw(`exit status ${result.exitCode}${output && `: ${output}`}`);
    return (result.exitCode === 0) === (outcome === 'succeed') ? result : undefined;
  });
}

export async function waitForPort(
  workspace: Workspace,
  guest: number,
  port: number,
  options: WaitOptions,
): Promise<void> {
  parseGuest(guestName(guest), (await readInfo(workspace)).replicas);
  await retry(workspace, `port ${port} of ${guestName(guest)} to open`, options, async (signal) =>
    (await connect(workspace, guest, port, signal)).destroy(),
  );
}

/** The first line of the log that matches, however long ago it was written. */
export function waitForLog(
  workspace: Workspace,
  guest: number,
  pattern: string | RegExp,
  options: WaitOptions & { console?: boolean; only?: string },
): Promise<string> {
  const isText = typeof pattern === 'string';
  const matches = (line: string): boolean =>
    isText ? line.includes(pattern) : line.search(pattern) !== -1;
  const log = `the ${options.console ? 'console' : 'log'} of ${guestName(guest)}`;
  const what = `${isText ? JSON.stringify(pattern) : String(pattern)} in ${log}`;
  return retry(workspace, what, options, async (signal, saw) => {
    const done = new AbortController();
    let found: string | undefined;
    const lines = lineSink((whole) => {
      const line = beforeSdkMark(whole).replace(/\r+$/, '');
      if (line === '' && whole.startsWith(SDK_MARK)) return;
      const visible = stripVTControlCharacters(line);
      if (line.trim() !== '') saw(line.slice(0, QUOTED_LENGTH));
      if (found !== undefined || !(matches(line) || matches(visible))) return;
      found = line;
      done.abort();
    }, Infinity);
    await writeLog(workspace, guest, lines, {
      console: options.console,
      only: options.only,
      follow: true,
      signal: AbortSignal.any([signal, done.signal]),
    });
    return found;
  });
}

/** Tries until the time is up, which also ends a try that is under way. */
async function retry<T>(
  workspace: Workspace,
  what: string,
  options: WaitOptions,
  attempt: Attempt<T>,
): Promise<T> {
  const timeoutMs = parseDuration(options.timeout ?? '2m', 'timeout');
  const expired = new AbortController();
  const over = new AbortController();
  const signal = anySignal(expired.signal, options.signal);
  sleep(timeoutMs, over.signal).then(
    () => expired.abort(),
    () => undefined, // The wait has ended first.
  );
  let seen = 'nothing';
  try {
    for (;;) {
      const result = await attempt(signal, (text) => (seen = text)).catch((thrown: unknown) => {
        const error = explain(thrown);
        if (signal.aborted || !isRetryable(workspace, error)) throw error;
        seen = error.message;
        return undefined;
      });
      if (result !== undefined) return result;
      await sleep(INTERVAL_MS, signal);
    }
  } catch (error) {
    throwIfAborted(options.signal);
    if (!expired.signal.aborted) throw error;
    throw timeoutError(
      `Timed out after ${formatDuration(timeoutMs)} waiting for ${what}. Last seen: ${seen}`,
      'See `allocdb-qemu-testbed status` for the faults in force, or give a longer timeout.',
    );
  } finally {
    over.abort();
  }
}

/** A guest that is off, paused or booting may come back. A mistake or a stopped testbed will not. */
function isRetryable(workspace: Workspace, error: unknown): error is TestbedError {
  if (!(error instanceof TestbedError)) return false;
  return error.code === 'state' ? isRunning(workspace) : ['guest', 'timeout'].includes(error.code);
}
