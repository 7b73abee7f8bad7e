import { ignored } from '../../util/debug.js';
import { waitFor, withDeadline } from '../../util/wait.js';
import { CONTROL } from '../workspace/topology.js';
import type { QemuMachine } from './qemu-machine.js';

const ANSWER_MS = 15_000;

/**
 * Asks the guest to power off, then tells QEMU to quit, which still flushes its disks, then kills
 * it. Returns whether the first of these was enough.
 */
export async function shutDown(machine: QemuMachine, graceMs: number): Promise<boolean> {
  const within = (timeoutMs: number, work: () => Promise<unknown>): Promise<boolean> =>
    withDeadline(work(), { timeoutMs }).then(
      () => true,
      (error: unknown) => ignored(`shutting ${machine.name} down`)(error) ?? false,
    );
  const exit = (timeoutMs: number): Promise<boolean> =>
    within(timeoutMs, () => waitFor(() => !machine.running, { timeoutMs }));

  const answers =
    graceMs > 0 && (await within(Math.min(graceMs, ANSWER_MS), () => undoHostFaults(machine)));
  // The guest may be gone before its reply is out.
  if (answers) machine.call(['shutdown'], graceMs).catch(ignored('asking for a shutdown'));
  const clean = answers && (await exit(graceMs));
  if (machine.running) {
    machine.quit().catch(ignored('telling QEMU to quit'));
    await exit(5000);
  }
  await machine.kill();
  return clean;
}

/** A guest cannot flush its disks while it is paused, or while they fail or are slow. */
async function undoHostFaults(machine: QemuMachine): Promise<void> {
  machine.limitCpu(1);
  if (machine.id !== CONTROL) {
    await machine.repairDisk();
    await machine.throttleDisk(0);
  }
  await machine.resume();
  await machine.call([], ANSWER_MS);
}
