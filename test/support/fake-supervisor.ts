import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { onTestFinished, vi } from 'vitest';
import { faultHandlers } from '../../src/cluster/supervisor/fault-handlers.js';
import { snapshotHandlers } from '../../src/cluster/supervisor/snapshot-handlers.js';
import { adopt } from '../../src/cluster/supervisor/state.js';
import { FOLDERS, Workspace } from '../../src/machines/workspace/paths.js';
import { FakeGuests, FakeHardware, never, tick } from './fake-guests.js';
import { scratchFolder } from './scratch.js';

/** The supervisor's real handlers, ledger and timers, on fake guests and a fake clock. */
export async function fakeSupervisor(replicas = 2, folder = scratchFolder()) {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
  vi.clearAllTimers();
  onTestFinished(() => void vi.useRealTimers());
  const workspace = new Workspace(folder);
  rmSync(workspace.qemu, { recursive: true, force: true });
  for (const name of FOLDERS) mkdirSync(workspace.folder(name), { recursive: true });
  const hardware = Array.from({ length: replicas + 1 }, () => new FakeHardware());
  for (const disk of hardware.flatMap((_, id) => workspace.disks(id))) writeFileSync(disk, '');
  let handlers;

  const start = async () => {
    const guests = (bed.guests = new FakeGuests(workspace, hardware));
    const state = (bed.state = await adopt(guests));
    // A supervisor that has died writes nothing, and has no write under way.
    state.ledger.file.write = async (content) => {
      await tick();
      if (guests.dead) await never();
      if (guests.mishap('save') === 'before') throw new Error('ENOSPC');
      writeFileSync(workspace.faults, JSON.stringify({ version: 1, ...content }));
    };
    handlers = { ...faultHandlers(state), ...snapshotHandlers(state, async () => undefined) };
  };
  const bed = {
    workspace,
    hardware,
    guests: undefined,
    state: undefined,
    call: async (method, params = {}, signal = new AbortController().signal) =>
      handlers[method](params, { signal }),
    inject: (request, signal?) => bed.call('inject', { request }, signal),
    listed: async () =>
      (await bed.call('faults')).map(({ description, state }) =>
        state ? `${description} (${state})` : description,
      ),
    stored: () => JSON.parse(readFileSync(workspace.faults, 'utf8')),
    /** Lets time pass, and waits for what the timers begin. */
    pass: async (milliseconds) => {
      vi.advanceTimersByTime(milliseconds);
      await bed.state.queue.run(async () => undefined);
    },
    restart: async () => {
      bed.guests.dead = true;
      vi.clearAllTimers();
      for (const { qemu } of hardware) if (qemu) qemu.cpu = 1;
      await start();
    },
    /** A client's write to a replica. Returns whether it was acknowledged. */
    write: (id, value, synced = true) => {
      const { qemu, memory, disk } = hardware[id];
      if (!qemu || qemu.paused || memory.service !== 'running' || bed.guests.cutOff.includes(id))
        return false;
      return disk.writes.push({ value, synced }) > 0;
    },
    written: (id) => hardware[id].disk.writes.map(({ value }) => value),
  };
  await start();
  return bed;
}

/** Holds the guests' operation `what` until `open` is called. */
export function holdAt(bed, what) {
  let open, reach;
  const opened = new Promise((resolve) => (open = resolve));
  const reached = new Promise((resolve) => (reach = resolve));
  bed.guests.gate = (each) => each === what && (reach(), opened);
  return { open, reached };
}
