import { writeAtomically } from '../../util/files.js';
import { commandLine } from '../../util/shell.js';
import { LOOPBACK } from '../../util/sockets.js';
import type { Workspace } from '../workspace/paths.js';
import { address, CONTROL, GUEST_USER, guestIds, hostname } from '../workspace/topology.js';
import { publicKey } from './keys.js';

export interface SshSettings {
  replicas: number;
  sshPort: number;
}

/** Writes what OpenSSH needs to reach every guest by its host name, and returns the config. */
export async function writeSshConfig(workspace: Workspace, settings: SshSettings): Promise<string> {
  const ids = guestIds(settings.replicas);
  const config = ids.map((id) => hostBlock(workspace, id, settings.sshPort)).join('\n');
  await writeAtomically(workspace.knownHosts, await knownHosts(workspace, ids));
  await writeAtomically(workspace.sshConfig, config);
  return config;
}

export async function knownHosts(workspace: Workspace, ids: number[]): Promise<string> {
  const line = async (id: number): Promise<string> =>
    `${hostname(id)} ${await publicKey(workspace.hostKey(id))}\n`;
  return (await Promise.all(ids.map(line))).join('');
}

function hostBlock(workspace: Workspace, id: number, port: number): string {
  const jump = commandLine(['ssh', '-F', workspace.sshConfig, hostname(CONTROL)]);
  const route =
    id === CONTROL
      ? [`HostName ${LOOPBACK}`, `Port ${port}`]
      : [`HostName ${address(id, 'management')}`, `ProxyCommand ${escapePercent(jump)} -W %h:%p`];
  return formatHost(workspace, hostname(id), [
    ...route,
    `HostKeyAlias ${hostname(id)}`,
    'StrictHostKeyChecking yes',
  ]);
}

/** A `Host` block with these options, and those that all guests have. */
export function formatHost(workspace: Workspace, name: string, own: string[]): string {
  const options = [
    ...own,
    `User ${GUEST_USER}`,
    `IdentityFile ${pathValue(workspace.userKey)}`,
    'IdentitiesOnly yes',
    `UserKnownHostsFile ${pathValue(workspace.knownHosts)}`,
    'CheckHostIP no',
    'KexAlgorithms curve25519-sha256',
    'ConnectTimeout 60',
    'ServerAliveInterval 15',
    'LogLevel ERROR',
  ];
  return `Host ${name}\n${options.map((option) => `  ${option}\n`).join('')}`;
}

function pathValue(path: string): string {
  return `"${escapePercent(path).replace(/["\\]/g, '\\$&')}"`;
}

export function escapePercent(text: string): string {
  return text.replaceAll('%', '%%');
}
