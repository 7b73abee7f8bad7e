import { join } from 'node:path';
import { pathOf } from '../../cluster/prepare/validate.js';
import type { ParameterValue } from '../../machines/profiles/parameters.js';
import { Workspace } from '../../machines/workspace/paths.js';
import { guestIds, guestName } from '../../machines/workspace/topology.js';
import { stateError } from '../../util/errors.js';
import { makePrivateFolder, writeAtomically } from '../../util/files.js';
import { JsonFile } from '../../util/json-file.js';
import { withLock } from '../../util/lock.js';
import { dnsLabel } from '../job/names.js';
import type { LaneOptions } from './types.js';

export const REPLICAS = 3;
export const GUESTS = guestIds(REPLICAS);

/** A testbed's keys and seeds, in a folder that a testbed in the same workspace leaves alone. */
class LaneWorkspace extends Workspace {
  override readonly layout = join(this.root, 'kubevirt-testbed-layout.txt');
  readonly helperPod = join(this.qemu, 'helper-pod.yaml');
  readonly record = new JsonFile<LaneRecord>(
    join(this.qemu, 'lane.json'),
    1,
    'Delete it, and give the options of the lane again.',
  );
}

/** What a workspace remembers of its lane. */
interface LaneRecord {
  name: string;
  namespace: string;
  kubeconfig?: string;
  localClusterBin?: string;
  helperImage?: string;
  set?: Record<string, ParameterValue>;
  /** Of the replicas' VMs, when they were last bootstrapped. */
  uids?: string[];
  /** True while some replicas may have been erased, and others not. */
  cleaning?: boolean;
}

export interface Lane extends LaneRecord {
  workspace: LaneWorkspace;
}

export async function readLane(options: LaneOptions): Promise<Lane> {
  // Its longest use, the name of a replica's system disk, must fit a label's 63 characters.
  const name = dnsLabel("A lane's name", options.lane, 32);
  const root = pathOf('--workspace', options.workspace ?? `.testbed-${name}`);
  const workspace = new LaneWorkspace(root, 'kubevirt');
  const earlier = await workspace.record.read();
  if (earlier !== undefined && earlier.name !== name) {
    const message = `${workspace.root} is the workspace of the lane ${earlier.name}.`;
    throw stateError(message, 'Give each lane a --workspace of its own.');
  }
  const namespace = options.namespace ?? earlier?.namespace ?? 'kubevirt';
  return { ...earlier, name, namespace: dnsLabel('--namespace', namespace, 63), workspace };
}

/** Runs `work` on the lane as it is once no other command has it. */
export async function withLane<T>(
  options: LaneOptions,
  purpose: string,
  work: (lane: Lane) => Promise<T>,
): Promise<T> {
  const { name, workspace } = await readLane(options);
  await makePrivateFolder(workspace.folder('ssh'));
  await writeAtomically(workspace.gitignore, '*\n');
  const lock = { folder: workspace.lock, subject: `the lane ${name}`, purpose, waitMs: 10_000 };
  return withLock(lock, options, async () => work(await readLane(options)));
}

export function saveLane({ workspace, ...record }: Lane): Promise<void> {
  return workspace.record.write(record);
}

export function vmName(lane: Lane, id: number): string {
  return `allocdb-${lane.name}-${guestName(id)}`;
}

export function helperName(lane: Lane): string {
  return `allocdb-${lane.name}-helper`;
}
