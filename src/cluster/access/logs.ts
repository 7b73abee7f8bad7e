import { stat } from 'node:fs/promises';
import { PassThrough, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { processesOf } from '../../machines/guests/processes.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { processLogFilter, serviceLogParts } from '../../machines/workspace/service-log.js';
import { CONTROL, guestName, parseGuest } from '../../machines/workspace/topology.js';
import { inputError, stateError, TestbedError } from '../../util/errors.js';
import { exists, unlessMissing } from '../../util/files.js';
import { expectProcess } from '../faults/named-process.js';
import { readInfo } from '../prepare/info.js';
import { probeGuest } from '../supervisor/client.js';
import { guestVerb } from './exec.js';
import { readSince, unseenPart, type LogCursor } from './log-cursor.js';
import { readLogFile } from './log-file.js';

export interface LogOptions {
  /** The serial console, and not the service's log. */
  console?: boolean;
  /** Only what this named process or helper wrote. */
  only?: string;
  /** Goes on until `signal` aborts. */
  follow?: boolean;
  /** Only what has been logged since the last call with this object. `follow` ignores it. */
  cursor?: LogCursor;
  signal?: AbortSignal;
}

export async function writeLog(
  workspace: Workspace,
  guest: number,
  output: Writable,
  options: LogOptions,
): Promise<void> {
  const { follow, only, signal } = options;
  const cursor = follow ? undefined : options.cursor;
  const info = await readInfo(workspace);
  parseGuest(guestName(guest), info.replicas);
  if (only !== undefined && options.console) {
    throw inputError('No process writes to the console.', 'Leave out --console.');
  }
  if (only !== undefined)
    expectProcess(only, guest, (guest === CONTROL ? info.helpers : info.processes) ?? []);
  const stdout = only === undefined ? output : linesOf(only, output);
  // Without helpers, the console is the control guest's only log.
  const isConsole = options.console || (guest === CONTROL && info.helpers === undefined);
  const [older, path] = isConsole
    ? [undefined, workspace.console(guest)]
    : serviceLogParts(workspace, guest);
  try {
    if (!isConsole && (await isOnlyInGuest(workspace, guest, signal))) {
      const input = follow ? new PassThrough() : '';
      const verb = [follow ? 'follow-log' : 'log'];
      if (!cursor) return await guestVerb(workspace, guest, verb, { stdout, signal, input });
      const whole = new PassThrough();
      const collected = buffer(whole);
      await guestVerb(workspace, guest, verb, { stdout: whole, signal, input });
      whole.end();
      stdout.write(unseenPart(await collected, cursor));
      return;
    }
    if (!follow && !(await exists(path)) && !(older !== undefined && (await exists(older))))
      throw await noLog(workspace, guest);
    const chunks = cursor
      ? readSince(older === undefined ? [path] : [older, path], cursor, signal)
      : readLogFile({ path, older, follow, signal });
    for await (const chunk of chunks) {
      await new Promise((resolve, reject) =>
        stdout.write(isConsole ? chunk : withoutNuls(chunk), (error) =>
          error ? reject(error) : resolve(undefined),
        ),
      );
    }
  } catch (error) {
    if (!(follow && signal?.aborted)) throw error;
  }
}

function linesOf(process: string, output: Writable): Writable {
  const filter = processLogFilter(process);
  const write = (chunk: Buffer, _: unknown, done: (error?: Error | null) => void): void =>
    void output.write(filter(chunk), done);
  // The writer learns of a failure through its callback.
  return new Writable({ write }).on('error', () => undefined);
}

/** A guest from a snapshot of the first release runs, and has sent the host nothing. */
async function isOnlyInGuest(
  workspace: Workspace,
  guest: number,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  const parts = serviceLogParts(workspace, guest);
  const [older, current] = await Promise.all(parts.map((path) => unlessMissing(stat(path))));
  if (older?.size || current?.size || !processesOf(workspace).guests.has(guest)) return false;
  if (current === undefined) return true;
  // It has the port, so it may only be early in its boot.
  return (
    (await probeGuest(workspace, guest, { depth: 'boot', timeoutMs: 2000, signal })).phase ===
    'ready'
  );
}

async function noLog(workspace: Workspace, guest: number): Promise<TestbedError> {
  const name = guestName(guest);
  const message = (await exists(workspace.console(guest)))
    ? `The host has no copy of the log of ${name}, and the guest is off.`
    : `${name} has not been started yet.`;
  return stateError(message, 'Run `allocdb-qemu-testbed start`.');
}

/** They come from a power cut, or from a service that writes its log file at a stale offset. */
function withoutNuls(chunk: Buffer): Uint8Array {
  return chunk.includes(0) ? chunk.filter((byte) => byte !== 0) : chunk;
}
