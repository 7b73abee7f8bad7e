import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { Switch } from '../../../src/machines/network/switch.js';
import { scratchFolder } from '../../support/scratch.js';
import { listenOnce, numberOf, onWire, portsOf, range, splitter } from './wire.js';

export const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 2 });

/** A switch with a stand-in for QEMU on each of its ports. */
export async function switchWithGuests(count) {
  const hub = new Switch(portsOf(range(count)));
  onTestFinished(() => hub.close());
  const guests = await Promise.all(range(count).map((id) => attach(hub, id)));
  let entered = 0;
  hub.tap(() => entered++);
  /** Waits until this many frames in all have entered the switch. */
  const untilEntered = (total) => until(() => entered >= total);
  return { hub, guests, untilEntered };
}

export async function attach(hub, id) {
  const path = join(scratchFolder(), 's');
  const { accepted } = await listenOnce(path);
  await hub.connect(id, path);
  const socket = await accepted;
  onTestFinished(() => void socket.destroy());
  const frames = [];
  socket.on('error', () => undefined); // The switch may hang up with bytes unread.
  socket.on(
    'data',
    splitter((frame) => frames.push(frame)),
  );
  return {
    socket,
    frames,
    send: (...sent) => socket.write(onWire(sent)),
    /** The numbers of the frames that came before the one numbered `last`, once it is here. */
    async before(last) {
      await until(() => frames.some((frame) => numberOf(frame) === last));
      const numbers = frames.map(numberOf);
      return numbers.slice(0, numbers.indexOf(last));
    },
  };
}
