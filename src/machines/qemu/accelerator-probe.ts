import { spawn } from 'node:child_process';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Arch } from '../../util/arch.js';
import { throwIfAborted } from '../../util/errors.js';
import { removeTree } from '../../util/files.js';
import { findTool, lastLines } from '../../util/tools.js';
import { flags, machineArguments, type Hardware } from './hardware.js';
import { assemble } from './hex-listing.js';
import { qemuProgram } from './version.js';

export interface ProbeOptions {
  signal?: AbortSignal;
  hardware?: Hardware;
  /** For the guest's first byte. Long, as a new QEMU may first be read from disk and checked by the system. */
  startMs?: number;
  /** From that byte to its last: a hundred times what a real processor needs. */
  finishMs?: number;
}

/** The least that QEMU takes as a PC's firmware. */
const ROM_BYTES = 0x10000;

/** Runs the code in templates/probe/ as a guest. Resolves to why it failed, or else undefined. */
export async function probeFailure(
  arch: Arch,
  accelerator: string,
  options: ProbeOptions = {},
): Promise<string | undefined> {
  const folder = await mkdtemp(join(tmpdir(), 'testbed-probe-'));
  try {
    await writeFile(join(folder, 'probe.rom'), await assemble('probe', arch, ROM_BYTES));
    const args = [
      ...machineArguments(arch, accelerator, options.hardware),
      ...flags({ nodefaults: true, 'no-user-config': true, 'no-reboot': true, display: 'none' }),
      ...flags({ m: 32, bios: 'probe.rom', serial: 'stdio' }),
    ];
    const failure = await watch(qemuProgram(arch), args, folder, options);
    throwIfAborted(options.signal);
    return failure;
  } finally {
    await removeTree(folder);
  }
}

/** The guest prints A when it starts and Z when it is done. Resolves once QEMU is gone. */
function watch(
  program: string,
  args: string[],
  cwd: string,
  { signal, startMs = 15_000, finishMs = 3000 }: ProbeOptions,
): Promise<string | undefined> {
  const qemu = spawn(findTool(program) ?? program, args, {
    cwd,
    signal,
    killSignal: 'SIGKILL',
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let serial = '';
  let complaints = '';
  let late = '';
  const giveUp = (milliseconds: number, reason: string): NodeJS.Timeout =>
    setTimeout(() => {
      late = `${reason} within ${milliseconds / 1000} s`;
      qemu.kill('SIGKILL');
    }, milliseconds);
  let timer = giveUp(startMs, 'a test guest printed nothing');
  qemu.stdout.on('data', (chunk: Buffer) => {
    if (serial === '') {
      clearTimeout(timer);
      timer = giveUp(finishMs, 'a test guest started, but ran too slowly to finish');
    }
    serial += chunk.toString();
    if (serial.includes('AZ')) qemu.kill('SIGKILL');
  });
  qemu.stderr.on('data', (chunk: Buffer) => (complaints += chunk.toString()));
  qemu.on('error', (error) => (complaints += error.message));
  return new Promise((resolve) => {
    qemu.on('close', () => {
      clearTimeout(timer);
      const complaint = lastLines(complaints, 2).replaceAll('\n', '; ');
      const failure = late || complaint || 'QEMU ended before a test guest had run';
      resolve(serial.includes('AZ') ? undefined : failure);
    });
  });
}
