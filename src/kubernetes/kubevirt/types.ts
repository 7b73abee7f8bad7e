import type { Arch } from '../../util/arch.js';
import type { Context } from '../../util/progress.js';
import type { Duration } from '../../util/quantities.js';
import type { ParameterValue } from '../../machines/profiles/parameters.js';

export interface LaneOptions extends Context {
  /** Names the VMs, as in `allocdb-NAME-replica-1`. */
  lane: string;
  /** Holds the lane's keys and its layout file. `./.testbed-NAME` unless given. */
  workspace?: string;
  /** The last one given, or else `kubevirt`. */
  namespace?: string;
}

export interface KubevirtManifestsOptions extends LaneOptions {
  /** A cloud image, at an `https://` or `http://` address, or a container disk at a `docker://` one. */
  baseImageUrl?: string;
  storageClass?: string;
  /** Of the nodes. `x86_64` unless given. */
  arch?: Arch;
  cpus?: number;
  /** For each guest: MiB, or text such as `1G`. */
  memory?: string | number;
  /** Of each replica's data disk: MiB, or text such as `4G`. */
  diskSize?: string | number;
}

/** All but `clean` and `timeout` keep their last value when left out. */
export interface KubevirtBootstrapOptions extends LaneOptions {
  kubeconfig?: string;
  localClusterBin?: string;
  /** Values for the parameters of the `allocdb` profile. */
  set?: Readonly<Record<string, ParameterValue>>;
  unset?: readonly string[];
  /** It needs `sh`, `ssh`, `python3` and `tar`. */
  helperImage?: string;
  /** Erases every replica's data and logs. */
  clean?: boolean;
  /** For each step. 20 minutes unless given. */
  timeout?: Duration;
}

export interface KubevirtLane {
  workspace: string;
  /** The path of kubevirt-testbed-layout.txt. */
  layout: string;
  /** For `ssh -F`, with the VMs' names as hosts. */
  sshConfig: string;
  /** The control guest, then the replicas. */
  guests: { name: string; address: string }[];
}
