import { needsRotation, rotateServiceLog } from '../../machines/guests/log-rotation.js';
import type { QemuGuests } from '../../machines/guests/qemu-guests.js';
import { ignored } from '../../util/debug.js';
import type { Queue } from '../../util/queue.js';

const INTERVAL_MS = 2000;

/** Keeps the host's copies of the services' logs from growing without bound. */
export function watchLogs(cluster: QemuGuests, turn: Queue): void {
  const { workspace } = cluster;
  const check = async (): Promise<void> => {
    for (const machine of cluster.running) {
      if (!(await needsRotation(workspace, machine.id))) continue;
      // Not while a snapshot copies the files.
      await turn.share(() => rotateServiceLog(workspace, machine)).catch(ignored('rotating a log'));
    }
  };
  const later = (): void => {
    setTimeout(() => void check().catch(ignored('measuring the logs')).then(later), INTERVAL_MS);
  };
  later();
}
