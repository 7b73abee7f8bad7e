import { open, stat } from 'node:fs/promises';
import { PassThrough, type Writable } from 'node:stream';
import { TestbedError } from '../host/errors.js';
import { unlessMissing } from '../host/files.js';
import { sleep } from '../host/wait.js';
import type { Workspace } from '../workspace/paths.js';
import { CONTROL, guestName, parseGuest } from '../workspace/topology.js';
import { guestVerb } from './exec.js';
import { readInfo } from '../prepare/info.js';

export interface LogOptions {
  /** The serial console, and not the service's log. It can be read while the guest is off. */
  console?: boolean;
  /** Goes on until `signal` aborts. */
  follow?: boolean;
  signal?: AbortSignal;
}

export async function writeLog(
  workspace: Workspace,
  guest: number,
  stdout: Writable,
  options: LogOptions,
): Promise<void> {
  const { follow, signal } = options;
  parseGuest(guestName(guest), (await readInfo(workspace)).replicas);
  try {
    // The control guest runs no service, so its console is its only log.
    if (options.console || guest === CONTROL) await copyConsole(workspace, guest, stdout, options);
    else
      await guestVerb(workspace, guest, [follow ? 'follow-log' : 'log'], {
        stdout,
        signal,
        input: follow ? new PassThrough() : '',
      });
  } catch (error) {
    if (!(follow && signal?.aborted)) throw error;
  }
}

async function copyConsole(
  workspace: Workspace,
  guest: number,
  stdout: Writable,
  { follow, signal }: LogOptions,
): Promise<void> {
  const path = workspace.console(guest);
  let [position, inode] = [0, 0];
  do {
    const stats = await unlessMissing(stat(path));
    if (stats === undefined && !follow) {
      throw new TestbedError(
        'state',
        `${guestName(guest)} has not been started yet.`,
        'Run `allocdb-qemu-testbed start`.',
      );
    }
    // Each `start` begins a new file.
    if (stats && (stats.ino !== inode || stats.size < position)) [position, inode] = [0, stats.ino];
    const file = stats && stats.size > position ? await unlessMissing(open(path)) : undefined;
    for await (const chunk of file?.createReadStream({ start: position }) ?? []) {
      position += (chunk as Buffer).length;
      await new Promise((resolve, reject) =>
        stdout.write(chunk, (error) => (error ? reject(error) : resolve(undefined))),
      );
    }
    if (follow) await sleep(200, signal);
  } while (follow);
}
