import type { Arch } from '../../util/arch.js';
import { stateError } from '../../util/errors.js';
import { JsonFile } from '../../util/json-file.js';
import type { Images } from '../images/linked-images.js';
import type { Hardware } from '../qemu/hardware.js';
import type { Workspace } from '../workspace/paths.js';

/** What a guest's saved memory depends on. */
export interface Compatibility {
  qemu: string;
  accelerator: string;
  image: string;
  /** Processors, memory and the way of booting, in words. */
  machine: string;
  /** Missing for guests of the first release. */
  hardware?: Hardware;
  /** The digest of the guest scripts that they run. Missing for guests of the first release. */
  scripts?: string;
  /** The digest of the profile and its files. Only `reset` requires this one to match. */
  service: string;
}

/** How the guests were launched. It holds until they stop, whatever `prepare` changes meanwhile. */
export interface LaunchPlan {
  arch: Arch;
  replicas: number;
  /** How many of them begin as members, where those are not all. */
  members?: number;
  sshPort: number;
  fit: Compatibility;
  usesFirmware: boolean;
  /** What the system disks are layered on. Missing in the plans of earlier releases. */
  images?: Images;
  /** Which guests have the workspace's keys, while not all have. */
  keys?: 'none' | 'some';
  /** QEMU's arguments, by guest id. Paths in the workspace are relative to it. */
  arguments: string[][];
}

const RESTART = 'Run `allocdb-qemu-testbed stop`, then `start`.';

export function launchPlanFile(workspace: Workspace): JsonFile<LaunchPlan> {
  return new JsonFile(workspace.launchPlan, 1, RESTART);
}

export async function readLaunchPlan(workspace: Workspace): Promise<LaunchPlan> {
  const file = launchPlanFile(workspace);
  const plan = await file.read();
  if (plan !== undefined) return plan;
  throw stateError(`${file.path} is missing.`, RESTART);
}
