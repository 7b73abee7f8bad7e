import { ignored } from '../../util/debug.js';
import { JsonFile } from '../../util/json-file.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import type { FaultRecord } from './types.js';

export interface StoredFaults {
  nextId: number;
  faults: FaultRecord[];
  /** The members of the cluster, once they have changed. */
  members?: number[];
}

export function ledgerFile(workspace: Workspace): JsonFile<StoredFaults> {
  const hint = 'Delete it, then run `allocdb-qemu-testbed stop` and `start`.';
  return new JsonFile(workspace.faults, 1, hint);
}

/** Ids are never used twice in a workspace, so that a timer or a handle always means the same fault. */
export function withFaults(earlier: StoredFaults | undefined, faults: FaultRecord[]): StoredFaults {
  const nextId = Math.max(earlier?.nextId ?? 1, ...faults.map(({ id }) => id + 1));
  return { ...earlier, nextId, faults };
}

/** Replaces the stored faults and members while no supervisor runs. */
export async function storeFaults(
  workspace: Workspace,
  faults: FaultRecord[],
  members?: number[],
): Promise<void> {
  const file = ledgerFile(workspace);
  const earlier = await file.read().catch(ignored('reading the faults'));
  await file.write({ ...withFaults(earlier, faults), members });
}
