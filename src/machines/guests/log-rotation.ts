import { rename, stat } from 'node:fs/promises';
import { exists, unlessMissing } from '../../util/files.js';
import type { Workspace } from '../workspace/paths.js';
import { serviceLogParts } from '../workspace/service-log.js';
import type { QemuMachine } from './qemu-machine.js';

/** A log keeps its newest part, and the one before. */
export const LOG_PART_BYTES = 64 * 2 ** 20;

/** Whether the host's copy of a service's log is due for `rotateServiceLog`. */
export async function needsRotation(workspace: Workspace, id: number): Promise<boolean> {
  const [older, current] = serviceLogParts(workspace, id);
  const stats = await unlessMissing(stat(current));
  // With only the older part there, a supervisor died in the middle of a rotation.
  return stats === undefined ? exists(older) : stats.size >= LOG_PART_BYTES;
}

/** QEMU writes to the renamed file until it has the new one, so no line is lost. */
export async function rotateServiceLog(workspace: Workspace, machine: QemuMachine): Promise<void> {
  if (!machine.running || !(await needsRotation(workspace, machine.id))) return;
  const [older, current] = serviceLogParts(workspace, machine.id);
  await unlessMissing(rename(current, older));
  await machine.writeServiceLogTo(current);
}
