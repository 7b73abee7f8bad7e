import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf, throwIfAborted } from '../../util/errors.js';
import { tryConnect } from '../../util/sockets.js';
import { runUntilParentExits, type ToolOptions } from '../../util/tools.js';
import { anySignal, sleep, waitFor } from '../../util/wait.js';
import { qemuArguments, type GuestSpec } from '../qemu/arguments.js';
import { incomingArguments, type RamFile } from '../qemu/ram.js';
import { qemuProgram } from '../qemu/version.js';
import { Qmp } from './qmp/client.js';
import { loadMemory } from './qmp/migration.js';

export interface LoadCheck {
  /** The saved memory, and the firmware vars that were saved with it. */
  memory: string;
  vars: string;
  ram?: RamFile;
  /** An empty folder, with a path short enough for a socket. */
  folder: string;
  signal?: AbortSignal;
}

const TIMEOUT_MS = 10 * 60_000;

/**
 * Loads saved memory into a QEMU that has the guest's devices, but none of its disks, ports or
 * files, and never runs it. Resolves to why that failed, or else undefined.
 */
export async function loadFailure(
  spec: GuestSpec,
  { memory, vars, ram, folder, signal }: LoadCheck,
): Promise<string | undefined> {
  if (spec.firmware) await copyFile(vars, join(folder, 'vars'));
  const args = [...qemuArguments(detached(spec)), ...incomingArguments(ram)];
  const over = new AbortController();
  const until = anySignal(signal, over.signal);
  const options: ToolOptions = {
    cwd: folder,
    signal: until,
    timeoutMs: TIMEOUT_MS,
    killSignal: 'SIGKILL',
  };
  const exit = runUntilParentExits(qemuProgram(spec.arch), args, options).then(
    () => 'QEMU exited',
    (error: unknown) => messageOf(error).replace(/^sh failed:\n/, 'QEMU exited:\n'),
  );
  const load = async (): Promise<undefined> => {
    const onTimeout = (): Error => new Error('QEMU did not open its monitor');
    const wait = { timeoutMs: 60_000, intervalMs: 5, signal: until, onTimeout };
    const socket = await waitFor(() => tryConnect(join(folder, 'qmp')), wait);
    const qmp = await Qmp.open(socket, spec.name);
    await loadMemory(qmp, memory).finally(() => qmp.close());
  };
  // If QEMU is exiting, its output explains more than its monitor did.
  const explained = (error: unknown): Promise<string> =>
    sleep(1000, until).then(() => messageOf(error));
  try {
    const failure = await Promise.race([exit, load().catch(explained)]);
    throwIfAborted(signal);
    return failure;
  } finally {
    over.abort();
    await exit;
  }
}

function detached(spec: GuestSpec): GuestSpec {
  const { firmware, links, uplink, serviceLog } = spec;
  return {
    ...spec,
    blankDisks: true,
    firmware: firmware && { ...firmware, vars: 'vars' },
    links: links.map(({ mac }, index) => ({ mac, socket: `link${index}` })),
    uplink: uplink && { mac: uplink.mac, open: false },
    console: '/dev/null',
    serviceLog: serviceLog && '/dev/null',
    control: { pidFile: 'pid', qmp: 'qmp', agent: 'agent' },
  };
}
