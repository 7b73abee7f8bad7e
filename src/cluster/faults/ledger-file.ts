import { ignored } from '../../util/debug.js';
import { JsonFile } from '../../util/json-file.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import type { FaultRecord } from './types.js';

export interface StoredFaults {
  nextId: number;
  faults: FaultRecord[];
}

export function ledgerFile(workspace: Workspace): JsonFile<StoredFaults> {
  const hint = 'Delete it, then run `allocdb-qemu-testbed stop` and `start`.';
  return new JsonFile(workspace.faults, 1, hint);
}

/** Ids are never used twice in a workspace, so that a timer or a handle always means the same fault. */
export function withFaults(earlier: StoredFaults | undefined, faults: FaultRecord[]): StoredFaults {
  return { nextId: Math.max(earlier?.nextId ?? 1, ...faults.map(({ id }) => id + 1)), faults };
}

/** Replaces the stored faults while no supervisor runs. */
export async function storeFaults(workspace: Workspace, faults: FaultRecord[]): Promise<void> {
  const file = ledgerFile(workspace);
  await file.write(withFaults(await file.read().catch(ignored('reading the faults')), faults));
}
