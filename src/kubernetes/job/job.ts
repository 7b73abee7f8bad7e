import { join } from 'node:path';
import { inRange } from '../../cluster/prepare/validate.js';
import { isBuiltIn } from '../../machines/profiles/built-in.js';
import { DEBIAN_ARCH } from '../../util/arch.js';
import { sha256 } from '../../util/digests.js';
import { inputError, withExplainedErrors } from '../../util/errors.js';
import { note } from '../../util/progress.js';
import { parseMebibytes } from '../../util/quantities.js';
import { quote } from '../../util/shell.js';
import { fillTemplate, type KubernetesManifest } from '../manifests.js';
import { jsonBytes, MAX_CONFIG_BYTES } from './files.js';
import { imageName, jobName, objectName, PROJECT, readerName, resourceName } from './names.js';
import { planJob, type JobPlan } from './plan.js';
import { resourcesOf } from './resources.js';
import { PLAN_VERSION, type KubernetesJobOptions, type ShardPlan } from './types.js';

/** Past this, Kubernetes wants a limit on the number of indexes that fail. */
const MAX_SHARDS = 100_000;
const KUBEVIRT_KVM = 'devices.kubevirt.io/kvm';

/** A hunt as an Indexed Job, after the objects that it needs. It calls no cluster, and writes nothing. */
export function kubernetesJob(options: KubernetesJobOptions): Promise<KubernetesManifest[]> {
  return withExplainedErrors(() => manifestsOf(options));
}

async function manifestsOf(options: KubernetesJobOptions): Promise<KubernetesManifest[]> {
  const name = jobName(options.name);
  const image = imageName(options.image);
  const shards = inRange('--shards', options.shards, 1, MAX_SHARDS);
  const parallelism = inRange('--parallelism', options.parallelism ?? shards, 1, MAX_SHARDS);
  const secret = objectName('--image-pull-secret', options.imagePullSecret);
  const volume = volumeOf(options, name);
  const kvm = kvmOf(options);
  const job = await planJob(options);
  const config = configOf(job);
  const configMap = `${name}-${digest(config)}`;
  const values = {
    name,
    image,
    shards,
    parallelism: Math.min(parallelism, shards),
    ...volume,
    ...kvm,
    ...config,
    ...resourcesOf(job, kvm.accelerator),
    labels: {
      'app.kubernetes.io/name': 'allocdb-qemu-testbed',
      'allocdb-qemu-testbed/hunt': name,
    },
    configMap,
    // A volume gives all of its files one mode.
    programVolumes: job.files.some(({ isProgram }) => isProgram)
      ? [{ name: 'programs', configMap: { name: configMap, defaultMode: 0o755 } }]
      : [],
    reader: readerName(name),
    hunt: digest([image, kvm.accelerator, identityOf(job.plan)]),
    arch: DEBIAN_ARCH[job.settings.arch],
    imagePullSecrets: secret && [{ name: secret }],
    project: PROJECT,
  };
  const { profile = '' } = job.plan.testbed;
  if (!isBuiltIn(profile) && job.service.packages.length > 0) {
    const how = `\`allocdb-qemu-testbed image build ${quote(profile)}\``;
    note(options, `The image must have the packages of ${profile}, which ${how} adds to it.`);
  }
  const templates = ['files', ...(options.claim === undefined ? ['claim'] : []), 'job', 'reader'];
  const filled = templates.map((each) => fillTemplate(`kubernetes/${each}.yaml`, values));
  return (await Promise.all(filled)).flat();
}

function configOf({ plan, files }: JobPlan): Record<'data' | 'binaryData' | 'fileMounts', unknown> {
  const text = JSON.stringify({ version: PLAN_VERSION, ...plan }, undefined, 2);
  const data: Record<string, string> = { 'plan.json': `${text}\n` };
  const binaryData: Record<string, string> = {};
  const fileMounts = files.flatMap(({ path, entry, isProgram }) => {
    if (entry === undefined) return [];
    ({ data, binaryData })[entry.field][entry.key] = entry.value;
    // One by one, so that they lie among the image's own, and none is a symlink for Node to follow.
    const name = isProgram ? 'programs' : 'files';
    return { name, subPath: entry.key, mountPath: join(PROJECT, path), readOnly: true };
  });
  if (jsonBytes([data, binaryData]) > MAX_CONFIG_BYTES) {
    const message = `The options and the ${files.length} files do not fit in a ConfigMap.`;
    const hint = 'Name a large folder with --in-image alone, and not with --file.';
    throw inputError(message, hint);
  }
  const hasBinary = Object.keys(binaryData).length > 0;
  return { data, binaryData: hasBinary ? binaryData : undefined, fileMounts };
}

/** What names the hunt's folder on the volume. The rest may change when a hunt is resumed. */
function identityOf({ shards, testbed, files, hunt }: ShardPlan): unknown {
  const free = ['budget', 'jobs', 'keepGoing', 'shrink', 'shrinkBudget'];
  return [shards, testbed, files, Object.entries(hunt).filter(([key]) => !free.includes(key))];
}

function volumeOf(
  { claim, storageClass, storage }: KubernetesJobOptions,
  name: string,
): Record<'claim' | 'storageClass' | 'storage', string | undefined> {
  if (claim !== undefined && (storageClass ?? storage) !== undefined) {
    const message =
      '--storage and --storage-class are for a new claim, and --claim names an old one.';
    throw inputError(message, 'Leave out one or the other.');
  }
  return {
    claim: objectName('--claim', claim) ?? readerName(name),
    storageClass: objectName('--storage-class', storageClass),
    storage: `${parseMebibytes(storage ?? '10G', 'size for --storage')}Mi`,
  };
}

interface Kvm {
  accelerator: 'kvm' | 'tcg';
  kvmResource: string;
  kvmCount: string | undefined;
  supplementalGroups: number[] | undefined;
}

function kvmOf({ kvm = false, kvmGroup }: KubernetesJobOptions): Kvm {
  if (kvm === false && kvmGroup !== undefined) {
    throw inputError('--kvm-group needs --kvm.', 'Give both, or neither.');
  }
  return {
    accelerator: kvm === false ? 'tcg' : 'kvm',
    kvmResource: typeof kvm === 'boolean' ? KUBEVIRT_KVM : resourceName(kvm),
    kvmCount: kvm === false ? undefined : '1',
    supplementalGroups:
      kvmGroup === undefined ? undefined : [inRange('--kvm-group', kvmGroup, 0, 2 ** 31 - 1)],
  };
}

/** The order in which options were given does not count. */
function digest(value: unknown): string {
  const sorted = (_: string, each: unknown): unknown =>
    typeof each === 'object' && each !== null && !Array.isArray(each)
      ? Object.entries(each).sort(([a], [b]) => (a < b ? -1 : 1))
      : each;
  return sha256(JSON.stringify(value, sorted)).slice(0, 12);
}
