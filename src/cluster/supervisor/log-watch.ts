import { rename, stat } from 'node:fs/promises';
import type { QemuGuests } from '../../machines/guests/qemu-guests.js';
import { QemuMachine } from '../../machines/guests/qemu-machine.js';
import { Workspace } from '../../machines/workspace/paths.js';
import { serviceLogParts } from '../../machines/workspace/service-log.js';
import { ignored } from '../../util/debug.js';
import { exists, unlessMissing } from '../../util/files.js';
import type { Queue } from '../../util/queue.js';

const INTERVAL_MS = 2000;

/** Keeps the host's copies of the services' logs from growing without bound. */
export function watchLogs(cluster: QemuGuests, queue: Queue): void {
  const { workspace } = cluster;
  const check = async (): Promise<void> => {
    for (const machine of cluster.running) {
      if (!(await needsRotation(workspace, machine.id))) continue;
      // Not while a snapshot copies the files.
      await queue
        .share(() => rotateServiceLog(workspace, machine))
        .catch(ignored('rotating a log'));
    }
  };
  const later = (): void => {
    setTimeout(() => void check().catch(ignored('measuring the logs')).then(later), INTERVAL_MS);
  };
  later();
}

/** A log keeps its newest part, and the one before. */
export const LOG_PART_BYTES = 64 * 2 ** 20;

/** Whether the host's copy of a service's log is due for `rotateServiceLog`. */
async function needsRotation(workspace: Workspace, id: number): Promise<boolean> {
  const [older, current] = serviceLogParts(workspace, id);
  const stats = await unlessMissing(stat(current));
  // With only the older part there, a supervisor died in the middle of a rotation.
  return stats === undefined ? exists(older) : stats.size >= LOG_PART_BYTES;
}

/** QEMU writes to the renamed file until it has the new one, so no line is lost. */
async function rotateServiceLog(workspace: Workspace, machine: QemuMachine): Promise<void> {
  if (!machine.running || !(await needsRotation(workspace, machine.id))) return;
  const [older, current] = serviceLogParts(workspace, machine.id);
  await unlessMissing(rename(current, older));
  await machine.writeServiceLogTo(current);
}
