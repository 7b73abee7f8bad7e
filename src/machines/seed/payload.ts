import { readdir, readFile } from 'node:fs/promises';
import { packageFile } from '../../util/locations.js';
import { quote } from '../../util/shell.js';
import type { ReplicaService, Service, ServiceFile, ServiceProcess } from '../profiles/service.js';
import { knownHosts } from '../ssh/config.js';
import { publicKey } from '../ssh/keys.js';
import type { Workspace } from '../workspace/paths.js';
import {
  address,
  CONTROL,
  GUEST_USER,
  guestIds,
  HELPER_ADDRESS,
  hostname,
  macAddress,
  replicaIds,
} from '../workspace/topology.js';

export interface SeedRequest {
  workspace: Workspace;
  image: 'lean' | 'cloud';
  uplink: boolean;
  service: Service;
}

/** The files of a seed, by their paths in it. */
export type SeedFiles = Record<string, { content: string } | { hostPath: string }>;

type Installed = ServiceFile & { owner?: string };

/**
 * What templates/guest/boot.sh installs. Names are short and modes are listed in `manifest`,
 * because an ISO from hdiutil keeps neither long names nor modes.
 */
export async function payloadFiles(request: SeedRequest, id: number): Promise<SeedFiles> {
  const { workspace, service } = request;
  const replica = service.replicas.find((each) => each.id === id);
  const installed = [...(await ownFiles(request, id)), ...(replica ?? service.control).files];
  const ids = guestIds(service.replicas.length);
  const lib: Record<string, string> = {
    ...(await guestLibrary()),
    'guest.conf': guestSettings(request, id, replica),
    known_hosts: await knownHosts(workspace, ids),
  };
  for (const [name, script] of Object.entries({
    ...replica?.commands,
    ...replica?.operationCommands,
  })) {
    lib[`command-${name}`] = `${script}\n`;
  }
  for (const { name, start, waitFor } of processesOf(service, replica)) {
    lib[`command-start-${name}`] = start;
    if (waitFor !== undefined) lib[`command-wait-${name}`] = waitFor;
  }
  const manifest = installed.map(
    ({ to, mode, owner = 'root' }: Installed, index) =>
      `${index} ${mode.toString(8)} ${owner} ${to}\n`,
  );
  const files: SeedFiles = {
    'payload/boot.sh': { content: await guestTemplate('boot.sh') },
    'payload/manifest': { content: manifest.join('') },
  };
  for (const [name, content] of Object.entries(lib)) files[`payload/lib/${name}`] = { content };
  for (const [index, file] of installed.entries()) {
    files[`payload/files/${index}`] =
      'content' in file ? { content: file.content } : { hostPath: file.hostPath };
  }
  return files;
}

export async function authorizedKeys(workspace: Workspace, id: number): Promise<string[]> {
  const keys = id === CONTROL ? [workspace.userKey] : [workspace.userKey, workspace.controlKey];
  return Promise.all(keys.map(publicKey));
}

async function ownFiles({ workspace, image }: SeedRequest, id: number): Promise<Installed[]> {
  const programs = [
    'testbed-guest',
    'http-request',
    ...(id === CONTROL ? ['allocdb-qemu-control'] : []),
  ];
  const files: Installed[] = [];
  for (const name of programs) {
    const content = await guestTemplate('bin', name);
    files.push({ to: `/usr/local/bin/${name}`, mode: 0o755, content });
  }
  const secret = async (to: string, path: string): Promise<void> => {
    files.push({ to, mode: 0o600, content: await readFile(path, 'utf8') });
  };
  if (id === CONTROL) await secret('/var/lib/allocdb-qemu/id_ed25519', workspace.controlKey);
  if (image === 'cloud') return files;
  await secret('/etc/ssh/ssh_host_ed25519_key', workspace.hostKey(id));
  const content = `${(await authorizedKeys(workspace, id)).join('\n')}\n`;
  const to = `/home/${GUEST_USER}/.ssh/authorized_keys`;
  return [...files, { to, mode: 0o600, owner: GUEST_USER, content }];
}

function guestSettings(request: SeedRequest, id: number, replica?: ReplicaService): string {
  const helpers = replica ? undefined : request.service.control.helpers;
  const processes = processesOf(request.service, replica);
  const { actions = [], membership, upgrades = [] } = request.service.operations ?? {};
  const members = replicaIds(membership?.initial ?? 0);
  const settings = {
    ID: id,
    NAME: hostname(id),
    IMAGE: request.image,
    REPLICAS: replicaIds(request.service.replicas.length).join(' '),
    MANAGEMENT_MAC: macAddress(id, 'management'),
    MANAGEMENT_ADDRESS: address(id, 'management'),
    CLUSTER_MAC: macAddress(id, 'cluster'),
    CLUSTER_ADDRESS: address(id, 'cluster'),
    UPLINK_MAC: id === CONTROL ? macAddress(id, 'uplink') : '',
    UPLINK_OPEN: id === CONTROL && request.uplink ? 'yes' : '',
    DATA: replica?.dataFolder ?? helpers?.folder ?? '',
    LOG: replica?.logFile ?? helpers?.logFile ?? '',
    FOLDERS: replica?.folders.join(' ') ?? '',
    COLLECT: replica?.collect.join(' ') ?? '',
    MODULES: request.service.modules?.join(' ') ?? '',
    PROCESSES: processes.map(({ name }) => name).join(' '),
    RESPAWNED: processes.flatMap(({ name, respawn }) => (respawn ? name : [])).join(' '),
    HELPER_ADDRESS: helpers ? HELPER_ADDRESS : '',
    ACTIONS: actions.map(({ name, timeoutSeconds }) => `${name}:${timeoutSeconds}`).join(' '),
    MEMBERSHIP: membership ? `${membership.min} ${membership.newIdentity}` : '',
    MEMBERS: members.join(' '),
    MEMBER_ADDRESSES: members.map((member) => address(member, 'cluster')).join(' '),
    UPGRADES: upgrades.join(' '),
  };
  return Object.entries(settings)
    .map(([name, value]) => `${name}=${quote(String(value))}\n`)
    .join('');
}

function processesOf({ control }: Service, replica?: ReplicaService): ServiceProcess[] {
  return (replica ?? control.helpers)?.processes ?? [];
}

async function guestLibrary(): Promise<Record<string, string>> {
  const names = (await readdir(packageFile('templates', 'guest', 'lib'))).sort();
  const entry = async (name: string): Promise<[string, string]> => [
    name,
    await guestTemplate('lib', name),
  ];
  return Object.fromEntries(await Promise.all(names.map(entry)));
}

function guestTemplate(...parts: string[]): Promise<string> {
  return readFile(packageFile('templates', 'guest', ...parts), 'utf8');
}
