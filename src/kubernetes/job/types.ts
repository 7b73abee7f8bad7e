import type { Context } from '../../util/progress.js';
import type { Duration } from '../../util/quantities.js';
import type { HuntOptions } from '../../testing/hunts/types.js';
import type { PrepareSettings } from '../../cluster/prepare/settings.js';

/** The settings of `prepare` that mean something in a pod. */
export const TESTBED_KEYS = [
  'profile',
  'set',
  'replicas',
  'members',
  'localClusterBin',
  'binaries',
  'upgradeTo',
  'arch',
  'cpus',
  'cpuModel',
  'memory',
  'diskSize',
] as const;

export type PodTestbed = Pick<PrepareSettings, (typeof TESTBED_KEYS)[number]>;

export interface PodHunt extends Omit<
  HuntOptions,
  'workload' | 'shard' | 'output' | keyof Context | keyof PodTestbed
> {
  /** A built-in workload's name, or the path of a module. */
  workload: string;
}

export interface KubernetesJobOptions extends PodTestbed, PodHunt, Context {
  /** Built from the Containerfile, or from an image that was. */
  image: string;
  /** How many pods share `seeds`, which must be a range. */
  shards: number;
  /** How many run at once. All unless given. */
  parallelism?: number;
  /** Of the Job, and the start of the other objects' names. `hunt` unless given. */
  name?: string;
  /** Further files or folders for the pods, such as those that a client reads. */
  files?: readonly string[];
  /** Files or folders that the image has under /project, as this folder has them. */
  inImage?: readonly string[];
  imagePullSecret?: string;
  /** A PersistentVolumeClaim that exists, in place of a new one. */
  claim?: string;
  storageClass?: string;
  /** Of the new claim: MiB, or text such as `20G`. 10 GiB unless given. */
  storage?: string | number;
  /** The resource by which a device plugin gives /dev/kvm. True is for KubeVirt's. */
  kvm?: boolean | string;
  /** The group that owns /dev/kvm on the nodes. */
  kvmGroup?: number;
  /** For each step of coming up. */
  timeout?: Duration;
}

/** Of plan.json. */
export const PLAN_VERSION = 1;

/** plan.json: all that a pod is told. Its paths are relative to the pod's working folder. */
export interface ShardPlan {
  shards: number;
  testbed: PodTestbed;
  timeout?: Duration;
  hunt: PodHunt;
  /** The SHA-256 of each file or folder that the hunt needs. */
  files: Record<string, string>;
  /** What the image must have besides, such as node_modules. */
  inImage: string[];
}
