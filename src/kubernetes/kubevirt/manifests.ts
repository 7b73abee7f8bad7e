import { inRange, matching, mebibytes, oneOf } from '../../cluster/prepare/validate.js';
import { defaultCloudImageUrl } from '../../machines/images/cloud.js';
import { toYaml } from '../../machines/seed/nocloud.js';
import { ensureKeyPair, publicKey } from '../../machines/ssh/keys.js';
import { CONTROL, hostname } from '../../machines/workspace/topology.js';
import { ARCHES, DEBIAN_ARCH } from '../../util/arch.js';
import { inputError } from '../../util/errors.js';
import { exists } from '../../util/files.js';
import { note } from '../../util/progress.js';
import { fillTemplate, type KubernetesManifest } from '../manifests.js';
import { GUESTS, saveLane, vmName, withLane, type Lane } from './lane.js';
import type { KubevirtManifestsOptions } from './types.js';

/** KubeVirt's webhook refuses more. */
const MAX_USER_DATA_BYTES = 2048;

const NO_REPLICA = {
  dataVolumeTemplate: undefined,
  dataDisk: undefined,
  dataVolume: undefined,
  affinity: undefined,
};

/** The four VirtualMachines of a lane. Its key is made if need be, and no cluster is called. */
export async function kubevirtManifests(
  options: KubevirtManifestsOptions,
): Promise<KubernetesManifest[]> {
  const hardware = hardwareOf(options);
  return withLane(options, 'kubevirt manifests', async (lane) => {
    const { userKey } = lane.workspace;
    const isNew = !(await exists(userKey));
    await ensureKeyPair(userKey, `allocdb-${lane.name}`);
    if (isNew) note(options, `Made the lane's SSH key, ${userKey}. Bootstrap needs it.`);
    const shared = { ...hardware, ...(await cloudInit(userKey)) };
    const machines = await Promise.all(GUESTS.map((id) => virtualMachine(lane, id, shared)));
    await saveLane(lane);
    return machines.flat();
  });
}

async function virtualMachine(
  lane: Lane,
  id: number,
  shared: object,
): Promise<KubernetesManifest[]> {
  const values = {
    ...shared,
    name: vmName(lane, id),
    namespace: lane.namespace,
    lane: lane.name,
    hostname: hostname(id),
    component: id === CONTROL ? 'control' : 'replica',
  };
  const parts = id === CONTROL ? NO_REPLICA : await fragment('replica.yaml', values);
  return fillTemplate('kubevirt/vm.yaml', { ...values, ...parts });
}

async function cloudInit(key: string): Promise<{ userData: string; networkData: string }> {
  const config = await fragment('user-data.yaml', { publicKey: await publicKey(key) });
  const userData = `#cloud-config\n${toYaml(config)}`;
  if (Buffer.byteLength(userData) > MAX_USER_DATA_BYTES) {
    throw inputError(
      `${key}.pub is too long for KubeVirt's ${MAX_USER_DATA_BYTES} bytes of user data.`,
      'Put an ed25519 key there, or move both halves away to get a new one.',
    );
  }
  return { userData, networkData: toYaml(await fragment('network-data.yaml', {})) };
}

async function fragment(name: string, values: Record<string, unknown>): Promise<object> {
  const [document = {}] = await fillTemplate<object>(`kubevirt/${name}`, values);
  return document;
}

function hardwareOf(options: KubevirtManifestsOptions): object {
  const arch = oneOf('--arch', ARCHES, options.arch ?? 'x86_64');
  return {
    architecture: DEBIAN_ARCH[arch],
    source: imageSource(options.baseImageUrl ?? defaultCloudImageUrl(arch)),
    storageClass: storageClassOf(options.storageClass),
    cpus: inRange('--cpus', options.cpus ?? 2, 1, 64),
    memory: mebibytes('--memory', options.memory ?? '1G', 512),
    diskSize: mebibytes('--disk-size', options.diskSize ?? '4G', 128),
  };
}

function imageSource(url: string): object {
  const scheme = /^(https?|docker):\/\/[^\s\p{C}]+$/u.exec(url)?.[1];
  if (scheme !== undefined) return scheme === 'docker' ? { registry: { url } } : { http: { url } };
  throw inputError(
    `--base-image-url cannot be ${JSON.stringify(url)}.`,
    'The cluster fetches the image, so give an https://, http:// or docker:// address with no spaces.',
  );
}

function storageClassOf(name: string | undefined): string | undefined {
  const form = /^(?=.{1,253}$)[a-z0-9]([a-z0-9.-]*[a-z0-9])?$/;
  const hint = 'Give a name that `kubectl get storageclasses` lists.';
  return name === undefined ? name : matching('--storage-class', name, form, hint);
}
