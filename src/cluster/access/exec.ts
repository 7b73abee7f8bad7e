import { Readable, type Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { RemoteCommand } from '../../machines/ssh/remote-command.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { guestName } from '../../machines/workspace/topology.js';
import { ignored } from '../../util/debug.js';
import { explain, guestError, inputError, TestbedError, timeoutError } from '../../util/errors.js';
import { formatDuration, parseDuration, type Duration } from '../../util/quantities.js';
import { commandLine } from '../../util/shell.js';
import { anySignal } from '../../util/wait.js';
import { callSupervisor, type ClientWire } from '../supervisor/client.js';

/** Words, which reach the program as they are, or one string for the guest's shell. */
export type Command = readonly string[] | string;

export interface ExecOptions {
  input?: string | Uint8Array | Readable;
  /** Where output goes as it comes. Without one, it is collected in the result. */
  stdout?: Writable;
  stderr?: Writable;
  /** False returns a failed command's result, where the default is to throw `CommandError`. */
  reject?: boolean;
  timeout?: Duration;
  signal?: AbortSignal;
}

/** The options of our own commands. */
export type InternalExecOptions = ExecOptions & Omit<RemoteCommand, 'command'>;

export interface ExecResult {
  exitCode: number;
  stdout: string;
  stderr: string;
}

/** A command in a guest exited with a status other than 0. */
export class CommandError extends TestbedError {
  override readonly name = 'CommandError';

  constructor(
    readonly guest: string,
    readonly command: string,
    readonly result: ExecResult,
  ) {
    const output = (result.stderr || result.stdout).trim().slice(-2000);
    const message = `\`${command}\` exited with ${result.exitCode} on ${guest}${output ? `: ${output}` : '.'}`;
    super('guest', message, 'Fix what it names, and try again.');
  }
}

const MAX_COLLECTED_BYTES = 256 * 2 ** 20;
/** Linux's limit on one argument, which the line is to the guest's shell. */
const MAX_LINE_BYTES = 128 * 1024;

export async function exec(
  workspace: Workspace,
  guest: number,
  command: Command,
  options: InternalExecOptions = {},
): Promise<ExecResult> {
  const { input = '', timeout, reject = true, label, uninterruptible } = options;
  const line = typeof command === 'string' ? command : commandLine(command);
  checkLine(line);
  const stop = new AbortController();
  const signal = anySignal(options.signal, stop.signal);
  const fail = (error: Error): void => stop.abort(error);
  const timeoutMs = timeout === undefined ? undefined : parseDuration(timeout, 'timeout');
  const timer = timeoutMs && setTimeout(() => fail(tooSlow(line, guest, timeoutMs)), timeoutMs);

  const source = input instanceof Readable ? input : Readable.from([Buffer.from(input)]);
  source.on('error', fail);
  if (source.errored) fail(source.errored);
  const collected = { stdout: [] as Buffer[], stderr: [] as Buffer[] };
  const drained: Promise<void>[] = [];
  let size = 0;
  const onAccepted = (wire: ClientWire): void => {
    source.pipe(wire.writer('stdin'));
    for (const name of ['stdout', 'stderr'] as const) {
      const reader = wire.reader(name);
      const sink = options[name];
      drained.push(finished(reader, { signal }).catch(ignored(`reading a command's ${name}`)));
      if (sink) reader.pipe(sink.on('error', fail), { end: false });
      else {
        reader.on('data', (chunk: Buffer) => {
          collected[name].push(chunk);
          if ((size += chunk.length) > MAX_COLLECTED_BYTES) fail(tooMuch(line));
        });
      }
    }
  };

  try {
    const params = { guest, command: line, label, uninterruptible };
    const exitCode = await callSupervisor(workspace, 'exec', params, { signal, onAccepted });
    await Promise.all(drained);
    signal.throwIfAborted();
    const text = (name: 'stdout' | 'stderr'): string => Buffer.concat(collected[name]).toString();
    const result = { exitCode, stdout: text('stdout'), stderr: text('stderr') };
    if (reject && exitCode !== 0) throw new CommandError(guestName(guest), line, result);
    return result;
  } catch (error) {
    throw explain(stop.signal.aborted ? stop.signal.reason : error);
  } finally {
    clearTimeout(timer);
    source.off('error', fail).unpipe();
    options.stdout?.off('error', fail);
    options.stderr?.off('error', fail);
  }
}

/** Runs a verb of testbed-guest over SSH, for what is too big for the agent. */
export function guestVerb(
  workspace: Workspace,
  guest: number,
  words: string[],
  options: InternalExecOptions,
): Promise<void> {
  const command = ['sudo', '/usr/local/bin/testbed-guest', ...words];
  return runScript(workspace, guest, command, { label: commandLine(words), ...options });
}

/** Runs a script of ours, which describes its own failures on standard error. */
export async function runScript(
  workspace: Workspace,
  guest: number,
  command: string[],
  options: InternalExecOptions & { label: string },
): Promise<void> {
  const { exitCode, stderr } = await exec(workspace, guest, command, { ...options, reject: false });
  if (exitCode === 0) return;
  throw guestError(
    `${guestName(guest)}: ${stderr.trim() || `${options.label} exited with ${exitCode}`}`,
    'Fix what it names, and try again.',
  );
}

function checkLine(line: string): void {
  const hint = 'Send the data as input, or copy it to a file in the guest.';
  if (line.includes('\0')) throw inputError('A command cannot hold a NUL.', hint);
  if (Buffer.byteLength(line) >= MAX_LINE_BYTES)
    throw inputError(`A command must be under ${MAX_LINE_BYTES / 1024} KiB.`, hint);
}

function tooSlow(line: string, guest: number, timeoutMs: number): TestbedError {
  const message = `\`${line}\` did not end within ${formatDuration(timeoutMs)} on ${guestName(guest)}.`;
  return timeoutError(message, 'Give it a longer timeout.');
}

function tooMuch(line: string): TestbedError {
  const message = `\`${line}\` printed more than ${MAX_COLLECTED_BYTES / 2 ** 20} MiB.`;
  return inputError(message, 'Give it a stream as `stdout`.');
}
