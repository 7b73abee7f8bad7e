import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { errnoOf } from './errors.js';

export interface ProcessEntry {
  pid: number;
  /** The program and its arguments, joined by spaces. */
  command: string;
}

export function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    return errnoOf(error) === 'EPERM';
  }
  if (process.platform !== 'linux') return true;
  // A zombie has ended, but only once its last thread has let go of the files it held.
  const fields = statFields(pid);
  return fields !== undefined && !(fields[0] === 'Z' && fields[17] === '1');
}

/** Tells a process from a later one with the same pid. Undefined where there is none. */
export function startTimeOf(pid: number): string | undefined {
  if (!isAlive(pid)) return undefined;
  if (process.platform === 'linux') return statFields(pid)?.[19];
  return ps(['-p', String(pid), '-o', 'lstart=']).replace(/\W/g, '') || undefined;
}

export function listProcesses(): ProcessEntry[] {
  if (process.platform !== 'linux') {
    return [...ps(['-xww', '-o', 'pid=', '-o', 'command=']).matchAll(/^\s*(\d+) +(.*)$/gm)].map(
      ([, pid, command = '']) => ({ pid: Number(pid), command }),
    );
  }
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map((name) => ({
      pid: Number(name),
      command: (readProc(`/proc/${name}/cmdline`) ?? '').replaceAll('\0', ' ').trimEnd(),
    }));
}

/** Signals a process, which may have ended already. */
export function signalProcess(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (errnoOf(error) !== 'ESRCH') throw error;
  }
}

/** The fields of proc_pid_stat(5) from the third, the state, onwards. */
function statFields(pid: number): string[] | undefined {
  const stat = readProc(`/proc/${pid}/stat`);
  return stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
}

function readProc(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return undefined; // The process ended meanwhile.
  }
}

function ps(args: string[]): string {
  try {
    const env = { ...process.env, LC_ALL: 'C', TZ: 'UTC' };
    return execFileSync('/bin/ps', args, { encoding: 'utf8', env, maxBuffer: 1 << 26 });
  } catch {
    return ''; // ps exits with 1 when nothing matches.
  }
}
