import { join } from 'node:path';
import { pathOf } from '../../cluster/prepare/validate.js';
import type { ParameterValue } from '../../machines/profiles/parameters.js';
import { Workspace } from '../../machines/workspace/paths.js';
import { guestIds, guestName } from '../../machines/workspace/topology.js';
import { inputError, stateError } from '../../util/errors.js';
import { makePrivateFolder, writeAtomically } from '../../util/files.js';
import { JsonFile } from '../../util/json-file.js';
import { withLock } from '../../util/lock.js';
import type { LaneOptions } from './types.js';

export const REPLICAS = 3;
export const GUESTS = guestIds(REPLICAS);

/** A testbed's keys and seeds, in a folder that a testbed in the same workspace leaves alone. */
class LaneWorkspace extends Workspace {
  override get layout(): string {
    return join(this.root, 'kubevirt-testbed-layout.txt');
  }
  override get qemu(): string {
    return join(this.root, 'kubevirt');
  }
  get helperPod(): string {
    return join(this.qemu, 'helper-pod.yaml');
  }
  get record(): JsonFile<LaneRecord> {
    const hint = 'Delete it, and give the options of the lane again.';
    return new JsonFile(join(this.qemu, 'lane.json'), 1, hint);
  }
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
  const workspace = new LaneWorkspace(
    pathOf('--workspace', options.workspace ?? `.testbed-${name}`),
  );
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

function dnsLabel(what: string, value: string, most: number): string {
  const form = /^[a-z0-9]([a-z0-9-]*[a-z0-9])?$/;
  if (typeof value === 'string' && value.length <= most && form.test(value)) return value;
  throw inputError(
    `${what} cannot be ${JSON.stringify(value)}.`,
    `Give up to ${most} small letters, digits and dashes, with no dash at either end.`,
  );
}
