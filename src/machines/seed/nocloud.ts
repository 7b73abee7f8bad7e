import { readFile } from 'node:fs/promises';
import { parse, stringify } from 'yaml';
import { packageFile } from '../../util/locations.js';
import { publicKey } from '../ssh/keys.js';
import { address, CONTROL, hostname, macAddress } from '../workspace/topology.js';
import { authorizedKeys, type SeedFiles, type SeedRequest } from './payload.js';

/** Where each file of cloud-init/ goes in a guest. */
const GUEST_FILES = {
  'testbed-cloud-boot': '/usr/local/sbin/testbed-cloud-boot',
  'testbed-cloud-start': '/usr/local/sbin/testbed-cloud-start',
  'testbed.service': '/etc/systemd/system/testbed.service',
  // sshd takes the first value that it reads, and the images' own files sort later.
  'sshd.conf': '/etc/ssh/sshd_config.d/00-testbed.conf',
};

/** The three documents of cloud-init's NoCloud data source. A lean guest does not read them. */
export async function noCloudFiles(request: SeedRequest, id: number): Promise<SeedFiles> {
  const { workspace, uplink } = request;
  const fixed = await fixedPart<{ users: object[] }>('user-data.yaml');
  const keys = await authorizedKeys(workspace, id);
  const own = address(id, 'management');
  const ethernets = {
    mgmt0: {
      ...ethernet('mgmt0', macAddress(id, 'management'), own),
      // Newer netplan holds the boot for two minutes unless some interface has a name server, and
      // older systemd does so if all are optional. The guest's own address refuses queries at once.
      ...(!(id === CONTROL && uplink) && { nameservers: { addresses: [own] } }),
    },
    // Boot does not wait for this one, which may be down on purpose.
    cluster0: {
      ...ethernet('cluster0', macAddress(id, 'cluster'), address(id, 'cluster')),
      optional: true,
    },
    ...(id === CONTROL && { uplink0: uplinkEthernet(uplink) }),
  };
  // A new id makes cloud-init apply the network configuration anew.
  const instance = `testbed-${hostname(id)}${uplink ? '-uplink' : ''}`;
  return documents(instance, hostname(id), ethernets, {
    ...fixed,
    users: fixed.users.map((user) => ({ ...user, ssh_authorized_keys: keys })),
    ssh_keys: {
      ed25519_private: await readFile(workspace.hostKey(id), 'utf8'),
      ed25519_public: await publicKey(workspace.hostKey(id)),
    },
    write_files: await writeFiles(GUEST_FILES),
  });
}

/** The documents for the one boot that installs a profile's packages into a cloud image. */
export async function provisioningFiles(
  instance: string,
  args: string[],
  proxyVariables: Record<string, string> = {},
): Promise<SeedFiles> {
  const script = '/run/testbed-provision';
  const proxy = Object.entries(proxyVariables).map(([name, value]) => `${name}=${value}\n`);
  const files = documents(
    instance,
    'provisioning',
    { uplink0: uplinkEthernet(true) },
    {
      ...(await fixedPart('provisioning.yaml')),
      write_files: await writeFiles({ 'testbed-provision': script }),
      bootcmd: [['sh', script, 'queue', ...args]],
    },
  );
  return { ...files, proxy: { content: proxy.join('') } };
}

function documents(instance: string, name: string, ethernets: object, userData: object): SeedFiles {
  return {
    'meta-data': { content: toYaml({ 'instance-id': instance, 'local-hostname': name }) },
    'network-config': { content: toYaml({ version: 2, ethernets }) },
    'user-data': { content: `#cloud-config\n${toYaml(userData)}` },
  };
}

function ethernet(name: string, macaddress: string, ip: string): object {
  // With no IPv6, an interface is ready as soon as it is up.
  const ipv4Only = { 'link-local': [], 'accept-ra': false };
  return { match: { macaddress }, 'set-name': name, addresses: [`${ip}/24`], ...ipv4Only };
}

/** The fixed addresses of QEMU's user network. */
function uplinkEthernet(open: boolean): object {
  const outside = {
    routes: [{ to: '0.0.0.0/0', via: '10.0.2.2' }],
    nameservers: { addresses: ['10.0.2.3'] },
  };
  return {
    ...ethernet('uplink0', macAddress(CONTROL, 'uplink'), '10.0.2.15'),
    ...(open && outside),
  };
}

function writeFiles(paths: Record<string, string>): Promise<object[]> {
  return Promise.all(
    Object.entries(paths).map(async ([name, path]) => ({ path, content: await source(name) })),
  );
}

async function fixedPart<T extends object>(name: string): Promise<T> {
  return parse(await source(name)) as T;
}

function source(name: string): Promise<string> {
  return readFile(packageFile('cloud-init', name), 'utf8');
}

/** Cloud-init reads YAML 1.1, in which a bare `52:54:00:12:34:56` is a number and `no` is false. */
export function toYaml(value: object): string {
  return stringify(value, { version: '1.1', lineWidth: 0, aliasDuplicateObjects: false });
}
