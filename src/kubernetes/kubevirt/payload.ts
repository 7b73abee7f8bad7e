import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { pack } from '../../cluster/access/pack.js';
import type { Service, ServiceFile } from '../../machines/profiles/service.js';
import { writeSeedFolder } from '../../machines/seed/build.js';
import { payloadFiles, type SeedFiles } from '../../machines/seed/payload.js';
import { publicKey } from '../../machines/ssh/keys.js';
import { address, NETWORKS } from '../../machines/workspace/topology.js';
import { removeTree } from '../../util/files.js';
import { packageFile } from '../../util/locations.js';
import { quote } from '../../util/shell.js';
import type { Lane } from './lane.js';
import type { Machine } from './machines.js';

/** The payload of a testbed's cloud guest, with the lane's addresses and its way of booting. */
export async function lanePayload(
  { workspace }: Lane,
  machines: Machine[],
  service: Service,
  id: number,
): Promise<SeedFiles> {
  const content = await template('testbed-lane.service');
  const unit = { to: '/etc/systemd/system/testbed-lane.service', mode: 0o644, content };
  const request = { workspace, uplink: false, service: withFile(service, unit) };
  const usual = await payloadFiles({ ...request, image: 'cloud' }, id);
  const readdress = readdresser(machines);
  const addresses = quote(machines.map((machine) => machine.address).join(' '));
  const files: SeedFiles = {
    'payload/lib/lane.sh': { content: await template('lane.sh') },
    'payload/lib/control.pub': { content: `${await publicKey(workspace.controlKey)}\n` },
  };
  for (const [path, file] of Object.entries(usual)) {
    const more = path === 'payload/lib/guest.conf' ? `LANE_ADDRESSES=${addresses}\n` : '';
    files[path] = 'content' in file ? { content: readdress(file.content) + more } : file;
  }
  return files;
}

/** A gzipped tar, as templates/kubevirt/install.sh reads it. `folder` is scratch space. */
export async function packPayload(folder: string, files: SeedFiles): Promise<Buffer> {
  const remove = (): Promise<void> => removeTree(folder);
  await remove();
  try {
    await writeSeedFolder(folder, files);
    return await promisify(gzip)(await buffer(pack(folder, 'payload')));
  } finally {
    await remove();
  }
}

/** Puts each guest's one address where a testbed has its two. One pass, as the ranges may overlap. */
function readdresser(machines: Machine[]): (text: string) => string {
  const actual = new Map(
    machines.flatMap((machine) =>
      NETWORKS.map((network) => [address(machine.id, network), machine.address]),
    ),
  );
  return (text) => text.replace(/\b\d+(\.\d+){3}\b/g, (found) => actual.get(found) ?? found);
}

function withFile(service: Service, file: ServiceFile): Service {
  const add = <T extends { files: ServiceFile[] }>(guest: T): T => ({
    ...guest,
    files: [...guest.files, file],
  });
  return { ...service, control: add(service.control), replicas: service.replicas.map(add) };
}

function template(name: string): Promise<string> {
  return readFile(packageFile('templates', 'kubevirt', name), 'utf8');
}
