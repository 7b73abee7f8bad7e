import { once } from 'node:events';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  BATCH_BYTES,
  MAX_FRAME_BYTES,
  PORT_QUEUE_BYTES,
} from '../../../src/machines/network/limits.js';
import { scratchFolder } from '../../support/scratch.js';
import { attach, switchWithGuests, until } from './bed.js';
import { BROADCAST, frameOf, listenOnce, numberOf, onWire, prefix, range } from './wire.js';

const LAST = 1e6;
const rule = (from, to, effect) => ({ from, to, effect, seed: 1 });
const DROP = { kind: 'drop' };
const FOR_AN_HOUR = { kind: 'delay', delayMs: 3.6e6, jitterMs: 0 };

describe('forwarding', () => {
  test('sends to a known address only, floods the rest, and never sends back', async () => {
    const { guests } = await switchWithGuests(3);
    const destinations = [1, BROADCAST, '01:00:5e:00:00:01', '02:00:00:00:00:99', 0];
    guests[0].send(...destinations.map((to, n) => frameOf(0, to, n)), frameOf(0, BROADCAST, LAST));
    expect(await guests[1].before(LAST)).toEqual([0, 1, 2, 3]);
    expect(await guests[2].before(LAST)).toEqual([1, 2, 3]);
    guests[1].send(frameOf(1, 0, LAST));
    expect(await guests[0].before(LAST)).toEqual([]);
  });

  test('stops flooding an address once it has spoken', async () => {
    const { guests, untilEntered } = await switchWithGuests(3);
    guests[1].send(frameOf('02:00:00:00:00:99', 0));
    await untilEntered(1);
    guests[0].send(frameOf(0, '02:00:00:00:00:99', 1), frameOf(0, BROADCAST, LAST));
    expect(await guests[1].before(LAST)).toEqual([1]);
    expect(await guests[2].before(LAST)).toEqual([]);
  });

  test('counts the IP packets that chosen ports address to one another', async () => {
    const { hub, guests, untilEntered } = await switchWithGuests(3);
    const counter = hub.countAmong([1, 2]);
    const ipv4 = '0800';
    const ipv6 = '86dd';
    const arp = '0806';
    const typed = (from, to, type) => frameOf(from, to).fill(type, 12, 14, 'hex');
    guests[0].send(typed(0, 1, ipv4));
    guests[1].send(
      typed(1, 0, ipv4),
      typed(1, BROADCAST, ipv4),
      typed(1, 2, ipv4),
      typed(1, 2, ipv6),
    );
    guests[2].send(typed(2, 1, arp));
    await untilEntered(6);
    expect(counter.read()).toEqual([{ from: 1, to: 2, packets: 2, lastAt: expect.any(String) }]);
  });

  test('applies rules to a flood for each destination', async () => {
    const { hub, guests } = await switchWithGuests(3);
    hub.setRules([rule(0, 1, { kind: 'corrupt', share: 1 })]);
    const frame = frameOf(0, BROADCAST);
    guests[0].send(frame);
    await until(() => guests[1].frames.length > 0 && guests[2].frames.length > 0);
    expect(guests[1].frames).not.toEqual([frame]);
    expect(guests[2].frames).toEqual([frame]);
  });

  test('delivers a delayed frame with no further traffic', async () => {
    const { hub, guests } = await switchWithGuests(2);
    hub.setRules([rule(0, 1, { kind: 'delay', delayMs: 5, jitterMs: 0 })]);
    guests[0].send(frameOf(0, 1, 1), frameOf(0, 1, LAST));
    expect(await guests[1].before(LAST)).toEqual([1]);
  });

  test.for([
    ['a heal delivers', () => undefined, [1, 2]],
    ['a partition loses', (hub) => hub.setRules([rule(0, 1, FOR_AN_HOUR), rule(0, 1, DROP)]), []],
    ['discardHeld loses', (hub) => hub.discardHeld(), []],
  ])('%s the held frames', async ([, act, expected]) => {
    const { hub, guests, untilEntered } = await switchWithGuests(2);
    hub.setRules([rule(0, 1, FOR_AN_HOUR)]);
    guests[0].send(frameOf(0, 1, 1), frameOf(0, 1, 2));
    await untilEntered(2);
    act(hub);
    hub.setRules([]);
    await until(() => guests[1].frames.length >= expected.length);
    guests[0].send(frameOf(0, 1, LAST));
    expect(await guests[1].before(LAST)).toEqual(expected);
  });

  test('changes no rule when one of them is bad', async () => {
    const { hub, guests } = await switchWithGuests(2);
    expect(() => hub.setRules([rule(0, 1, DROP), rule(0, 7, DROP)])).toThrow(/"to":7/);
    guests[0].send(frameOf(0, 1, 1), frameOf(0, 1, LAST));
    expect(await guests[1].before(LAST)).toEqual([1]);
  });

  test('a tap keeps its own copy of each frame, dropped or not, until it is removed', async () => {
    const { hub, guests, untilEntered } = await switchWithGuests(2);
    hub.setRules([rule(0, 1, DROP)]);
    const seen = [];
    const remove = hub.tap((frame) => seen.push(frame));
    for (const number of range(3)) {
      if (number === 2) remove();
      guests[0].send(frameOf(0, 1, number));
      await untilEntered(number + 1);
    }
    expect(seen).toEqual([frameOf(0, 1, 0), frameOf(0, 1, 1)]);
  });
});

describe('ports', () => {
  test('a failed attempt names the socket and keeps the earlier connection', async () => {
    const { hub } = await switchWithGuests(2);
    const path = join(scratchFolder(), 'nobody');
    await expect(hub.connect(0, path)).rejects.toThrow(`${path}: ENOENT`);
    await expect(hub.connect(5, path)).rejects.toThrow('no port 5');
    expect([hub.isConnected(0), hub.isConnected(5)]).toEqual([true, false]);
  });

  test('a new connection replaces the old, half a frame and all, and rules stay', async () => {
    const { hub, guests, untilEntered } = await switchWithGuests(2);
    hub.setRules([rule(0, 1, { kind: 'duplicate', share: 1 })]);
    guests[0].socket.write(onWire([frameOf(0, 1, 1), frameOf(0, 1, 2)]).subarray(0, -10));
    await untilEntered(1);
    const again = await attach(hub, 0);
    await until(() => guests[0].socket.destroyed);
    again.send(frameOf(0, 1, LAST));
    expect(await guests[1].before(LAST)).toEqual([1, 1]);
    expect(hub.isConnected(0)).toBe(true);
  });

  test('a guest that goes away is detached, and the others go on', async () => {
    const { hub, guests } = await switchWithGuests(3);
    guests[1].socket.destroy();
    guests[0].send(frameOf(0, BROADCAST, 1), frameOf(0, BROADCAST, LAST));
    await until(() => !hub.isConnected(1));
    expect(await guests[2].before(LAST)).toEqual([1]);
  });

  test('the longest frame passes, and a longer one detaches its sender', async () => {
    const { hub, guests } = await switchWithGuests(2);
    const longest = frameOf(0, 1, 1, MAX_FRAME_BYTES);
    guests[0].socket.write(Buffer.concat([onWire([longest]), prefix(MAX_FRAME_BYTES + 1)]));
    await until(() => !hub.isConnected(0) && guests[1].frames.length > 0);
    expect(guests[1].frames[0].equals(longest)).toBe(true);
    expect(hub.isConnected(1)).toBe(true);
  });

  test('close hangs up, and ends attempts under way and to come', async () => {
    const { hub, guests } = await switchWithGuests(2);
    const path = join(scratchFolder(), 's');
    const { server } = await listenOnce(path);
    const attempt = hub.connect(0, path);
    hub.close();
    await expect(attempt).rejects.toThrow(path);
    await expect(hub.connect(0, path)).rejects.toThrow('closed');
    server.close();
    await until(() => guests.every(({ socket }) => socket.destroyed));
    expect([hub.isConnected(0), hub.isConnected(1)]).toEqual([false, false]);
  });
});

describe('a guest that stops reading', () => {
  const SIZE = 1514;
  const burst = (bytes, to) => range(Math.floor(bytes / SIZE)).map((n) => frameOf(0, to, n, SIZE));
  /** Room for what the sockets' own buffers hold. */
  const IN_SOCKETS = 2 ** 20 + 2 * BATCH_BYTES;

  test('stalls nobody, and later gets the first frames, up to the limit', async () => {
    const { guests } = await switchWithGuests(3);
    guests[1].socket.pause();
    const frames = burst(2 * PORT_QUEUE_BYTES, BROADCAST);
    for (let sent = 0; sent < frames.length; sent += 1000) {
      guests[0].send(...frames.slice(sent, sent + 1000));
      await until(() => guests[2].frames.length >= Math.min(sent + 1000, frames.length));
    }
    expect(guests[2].frames.map(numberOf)).toEqual(range(frames.length));

    guests[1].socket.resume();
    await until(() => guests[1].frames.length * SIZE > PORT_QUEUE_BYTES / 2);
    guests[0].send(frameOf(0, 1, LAST));
    const numbers = await guests[1].before(LAST);
    expect(numbers).toEqual(range(numbers.length));
    expect(numbers.length * SIZE).toBeGreaterThan(0.99 * PORT_QUEUE_BYTES);
    expect(numbers.length * SIZE).toBeLessThan(PORT_QUEUE_BYTES + IN_SOCKETS);
  });

  test.for([
    ['a partition', (hub) => hub.setRules([rule(0, 1, DROP)]), true],
    ['discardHeld', (hub) => hub.discardHeld(), false],
  ])('%s takes back what waits for it', async ([, act, sparesOthers]) => {
    const { hub, guests, untilEntered } = await switchWithGuests(3);
    guests[1].socket.pause();
    const frames = burst(PORT_QUEUE_BYTES / 2, 1);
    guests[0].send(...frames);
    await untilEntered(frames.length);
    guests[2].send(frameOf(2, 1, LAST - 1));
    await untilEntered(frames.length + 1);
    act(hub);
    guests[2].send(frameOf(2, 1, LAST));
    guests[1].socket.resume();
    const numbers = await guests[1].before(LAST);
    expect(numbers.length * SIZE).toBeLessThan(IN_SOCKETS);
    expect(numbers.includes(LAST - 1)).toBe(sparesOthers);
  });

  test('is detached when it hangs up with frames waiting', async () => {
    const { hub, guests, untilEntered } = await switchWithGuests(2);
    guests[1].socket.pause();
    const frames = burst(PORT_QUEUE_BYTES / 2, 1);
    guests[0].send(...frames);
    await untilEntered(frames.length);
    await once(guests[1].socket.end(), 'finish');
    await until(() => !hub.isConnected(1));
    expect(hub.isConnected(0)).toBe(true);
  });
});
