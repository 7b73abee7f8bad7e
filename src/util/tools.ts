import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { traced } from './debug.js';
import { hostError, prerequisiteError, throwIfAborted, timeoutError } from './errors.js';
import { packageFile } from './locations.js';
import { commandLine } from './shell.js';

/** Where a program is on PATH, or in the sbin folders that Debian leaves off a user's PATH. */
export function findTool(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'];
  return folders
    .filter((folder) => folder !== '')
    .map((folder) => resolve(folder, name))
    .find(isProgram);
}

export interface ToolOptions {
  cwd?: string;
  env?: Record<string, string>;
  signal?: AbortSignal;
  /** What ends the program on abort or time-out. SIGTERM unless given. */
  killSignal?: NodeJS.Signals;
  /** Two minutes unless given. */
  timeoutMs?: number;
  /** The next step to offer if the program fails. */
  hint?: string;
}

/** Runs a program of the host, with no shell, and returns its standard output. */
export function runTool(
  name: string,
  args: readonly string[],
  options: ToolOptions = {},
): Promise<string> {
  return traced('tool', commandLine([name, ...args]), () => execute(name, args, options));
}

async function execute(
  name: string,
  args: readonly string[],
  { cwd, env, signal, killSignal = 'SIGTERM', timeoutMs = 120_000, hint }: ToolOptions,
): Promise<string> {
  const { execa } = await import('execa');
  const subprocess = execa(findTool(name) ?? name, args, {
    cwd,
    env,
    cancelSignal: signal,
    killSignal,
    timeout: timeoutMs,
    stdin: 'ignore',
    reject: false,
  });
  // A child that outlives the program keeps its pipes open, and execa would wait for those for ever.
  const closePipes = (): void =>
    [subprocess.stdout, subprocess.stderr].forEach((pipe) => pipe.destroy());
  subprocess.once('exit', () => setTimeout(() => setImmediate(closePipes), 1000).unref());
  const result = await subprocess;
  if (!result.failed) return result.stdout;
  throwIfAborted(signal);
  const doctor = 'Run `allocdb-qemu-testbed doctor` to check this host.';
  if (result.code === 'ENOENT' && existsSync(cwd ?? '.')) {
    throw prerequisiteError(`${name} is not installed.`, doctor);
  }
  if (result.timedOut) {
    const message = `${name} did not finish within ${timeoutMs / 1000} s.`;
    throw timeoutError(message, hint ?? doctor);
  }
  const output = lastLines(result.stderr || result.stdout || (result.shortMessage ?? ''), 15);
  const full = /No space left/i.test(output) ? 'Free some disk space, then try again.' : undefined;
  throw hostError(`${name} failed:\n${output}`, full ?? hint ?? doctor);
}

/** Like `runTool`, for a long job that must not outlive this process, even if that is killed. */
export function runUntilParentExits(
  name: string,
  args: readonly string[],
  options: ToolOptions,
): Promise<string> {
  const wrapper = packageFile('templates', 'host', 'end-with-parent.sh');
  return runTool('sh', [wrapper, String(process.pid), findTool(name) ?? name, ...args], options);
}

export function lastLines(text: string, count: number): string {
  return text.trimEnd().split(/\r?\n/).slice(-count).join('\n');
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
