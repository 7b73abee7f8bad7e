import { readFile } from 'node:fs/promises';
import { execa } from 'execa';
import { escapePercent, formatHost } from '../../machines/ssh/config.js';
import { ignored, traced } from '../../util/debug.js';
import { guestError, TestbedError, throwIfAborted, timeoutError } from '../../util/errors.js';
import { writeAtomically } from '../../util/files.js';
import { packageFile } from '../../util/locations.js';
import { formatDuration } from '../../util/quantities.js';
import { commandLine } from '../../util/shell.js';
import { lastLines } from '../../util/tools.js';
import { MAX_TIMER_MS } from '../../util/wait.js';
import { kubectlArguments, type Session } from './kubectl.js';
import { helperName, type Lane } from './lane.js';
import type { Machine } from './machines.js';

export interface Remote {
  /** Completes "NAME could not ...". */
  action: string;
  /** Run as root. */
  words: string[];
  input?: Uint8Array;
}

/** What ssh exits with when it has no status of the command's. */
const NO_CONNECTION = 255;

/** A failure of the connection, rather than of the command. */
export class Unreachable extends TestbedError {
  constructor(
    lane: Lane,
    machine: Machine,
    readonly reason: string,
  ) {
    const hint = `See the VM's console, and any NetworkPolicy of the namespace ${lane.namespace}. Then run the command again.`;
    super('guest', `SSH to ${machine.name} failed:\n${reason}`, hint);
  }
}

/** Has OpenSSH reach each VM by its name, through `kubectl exec` in the helper pod. */
export function writeSshConfig(lane: Lane, machines: Machine[]): Promise<void> {
  const { workspace } = lane;
  const exec = ['kubectl', ...kubectlArguments(lane), 'exec', '-i', helperName(lane)];
  const proxy = commandLine(['sh', packageFile('templates', 'kubevirt', 'proxy.sh')]);
  const block = (machine: Machine): string =>
    formatHost(workspace, machine.name, [
      `HostName ${machine.address}`,
      `ProxyCommand ${escapePercent(proxy)} %h %p ${escapePercent(commandLine(exec))}`,

      // User data is no place for a host key. So a VM keeps the first one that it shows.
      `HostKeyAlias ${hostKeyAlias(machine)}`,
      'HostKeyAlgorithms ssh-ed25519',
      'StrictHostKeyChecking accept-new',
    ]);
  return writeAtomically(workspace.sshConfig, machines.map(block).join('\n'));
}

/** The words that run a script of templates/kubevirt. */
export async function scriptWords(name: string): Promise<string[]> {
  return ['sh', '-c', await readFile(packageFile('templates', 'kubevirt', name), 'utf8'), name];
}

/** Runs a command in a guest, and returns its standard output. */
export function runIn(session: Session, machine: Machine, remote: Remote): Promise<string> {
  return traced('ssh', `${remote.action} on ${machine.name}`, () => run(session, machine, remote));
}

async function run(session: Session, machine: Machine, remote: Remote): Promise<string> {
  const { lane, signal, timeoutMs } = session;
  const { action, words, input = '' } = remote;
  const login = ['-F', lane.workspace.sshConfig, machine.name];
  const args = ['-o', 'BatchMode=yes', ...login, commandLine(['sudo', '-n', ...words])];
  throwIfAborted(signal);
  const options = { input, cancelSignal: signal, timeout: Math.min(timeoutMs, MAX_TIMER_MS) };
  const ssh = execa('ssh', args, { ...options, reject: false, detached: true });
  ssh.once('exit', () => endGroup(ssh.pid));
  const { failed, timedOut, exitCode, stdout, stderr, shortMessage = '' } = await ssh;
  if (!failed) return stdout;
  throwIfAborted(signal);
  const look = `\`${commandLine(['ssh', ...login])}\` opens a shell there.`;
  if (timedOut) {
    const message = `${machine.name} did not ${action} within ${formatDuration(timeoutMs)}.`;
    throw timeoutError(message, `Give a longer --timeout. ${look}`);
  }
  const output = stderr || stdout || `ssh: ${shortMessage.split(':')[0]}`;
  if (exitCode !== NO_CONNECTION) {
    const message = `${machine.name} could not ${action}:\n${lastLines(output, 80)}`;
    const hint = `Fix that, and run the command again. If the data is at fault, --clean erases it. ${look}`;
    throw guestError(message, hint);
  }
  if (!stderr.includes('Host key verification failed')) {
    throw new Unreachable(lane, machine, lastLines(output, 5));
  }
  const forget = ['ssh-keygen', '-f', lane.workspace.knownHosts, '-R', hostKeyAlias(machine)];
  throw guestError(
    `The host key at ${machine.address} is not the one that ${machine.name} had.`,
    `If you have replaced its system disk, run \`${commandLine(forget)}\`.`,
  );
}

function hostKeyAlias({ name, uid }: Machine): string {
  return `${name}.${uid}`;
}

/** A kubectl that waits for its server would outlive ssh, and hold its standard error open. */
function endGroup(pid: number | undefined): void {
  try {
    if (pid !== undefined) process.kill(-pid, 'SIGKILL');
  } catch (error) {
    ignored('ending the proxy of ssh')(error);
  }
}
