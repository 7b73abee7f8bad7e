import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { BATCH_BYTES } from '../../src/machines/network/limits.js';
import { frameOf, numberOf, onWire, range, splitter } from '../machines/network/wire.js';
import { ourSwitch, socat, withRelay } from './switch-relays.js';

const FRAME_BYTES = 1514;
const fullFrames = (count) => onWire(range(count).map((n) => frameOf(0, 1, n, FRAME_BYTES)));
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export async function measure(runs) {
  return withRelay(ourSwitch, async (ours) => [
    ...(await speed(runs, ours)),
    ...(await accuracy(runs, ours)),
  ]);
}

async function speed(runs, ours) {
  const compare = (figure, sample, options = []) =>
    withRelay(socat(options), async (relay) => {
      const pairs = [];
      // Turn about, so that both meet the same load. The first turn is only a warm-up.
      while (pairs.length <= runs) pairs.push([await sample(ours), await sample(relay)]);
      const column = (index) => pairs.slice(1).map((pair) => pair[index]);
      const baseline = { name: ['socat', ...options].join(' '), samples: column(1) };
      return { ...figure, ours: column(0), baseline };
    });
  const rate = { name: 'switch throughput', unit: 'MB/s', target: { of: 'ratio', atLeast: 0.7 } };
  const latency = { name: 'switch latency', unit: 'µs', target: { of: 'difference', atMost: 100 } };
  // By default socat moves 8 KiB at a time. With a buffer the size of ours it is a harder baseline.
  const tuned = ['-b', String(BATCH_BYTES)];
  return [
    await compare(rate, throughput),
    await compare({ ...rate, name: 'switch throughput, equal buffers' }, throughput, tuned),
    await compare(latency, async (relay) => 1000 * (await transitMs(relay, 5000))),
  ];
}

async function accuracy(runs, relay) {
  const figure = async (name, unit, target, sample) => {
    const ours = [];
    for (const run of range(runs)) {
      ours.push(await sample(run));
      await relay.setEffects([]);
    }
    return { name: `switch ${name}`, unit, ours, target: { of: 'value', ...target } };
  };
  const near = (asked) => ({ atLeast: asked * 0.95, atMost: asked * 1.05 });
  return [
    await figure('added delay of 20 ms', 'ms', near(20), () => delayMs(relay, 20)),
    await figure('added delay of 100 ms', 'ms', near(100), () => delayMs(relay, 100)),
    await figure('loss of 10%', '%', near(10), (seed) => lossPercent(relay, 0.1, seed)),
    await figure('rate of 1 Mbit/s', 'Mbit/s', near(1), () => megabits(relay, 1)),
    await figure('rate of 100 Mbit/s', 'Mbit/s', near(100), () => megabits(relay, 100)),
    await figure('partition in force', 'ms', { atMost: 10 }, () => partitionMs(relay)),
  ];
}

async function throughput(relay) {
  const burst = fullFrames(128);
  const total = 2000 * burst.length;
  const milliseconds = await stream(relay, burst, total, 2 ** 20);
  return total / 1000 / milliseconds;
}

async function megabits(relay, asked) {
  await relay.setEffects([{ kind: 'bandwidth', bitsPerSecond: asked * 1e6 }]);
  // A second of traffic, with 60 ms of it under way at a time: the queue neither empties nor fills.
  const burst = fullFrames(asked);
  const bursts = 80;
  const milliseconds = await stream(relay, burst, bursts * burst.length, 5 * burst.length);
  return (bursts * asked * FRAME_BYTES * 8) / 1000 / milliseconds;
}

/** The time until every one of `total` bytes has arrived. Like TCP, the sender keeps to a window. */
function stream({ sender, receiver }, burst, total, window) {
  return new Promise((resolve) => {
    const started = performance.now();
    let sent = 0;
    let delivered = 0;
    const fill = () => {
      for (; sent < total && sent - delivered < window; sent += burst.length) sender.write(burst);
    };
    receiver.on('data', function count(chunk) {
      delivered += chunk.length;
      if (delivered < total) return fill();
      receiver.off('data', count);
      resolve(performance.now() - started);
    });
    fill();
  });
}

/** The median time that one full-size frame takes from end to end. */
async function transitMs(relay, count, idleMs = 0) {
  const frame = fullFrames(1);
  const times = [];
  while (times.length < count) {
    if (idleMs > 0) await sleep(idleMs);
    times.push(await stream(relay, frame, frame.length, frame.length));
  }
  return median(times);
}

/** What the rule adds. Waking idle processes takes time of its own, with or without a rule. */
async function delayMs(relay, asked) {
  const without = await transitMs(relay, 11, 20);
  await relay.setEffects([{ kind: 'delay', delayMs: asked, jitterMs: 0 }]);
  return (await transitMs(relay, 11)) - without;
}

async function lossPercent({ sender, receiver, setEffects }, share, seed) {
  const count = 50_000;
  let delivered = 0;
  let isOver = false;
  const listener = splitter((frame) => {
    if (numberOf(frame) === count) isOver = true;
    else delivered++;
  });
  receiver.on('data', listener);
  await setEffects([{ kind: 'loss', share }], seed);
  sender.write(onWire(range(count).map((n) => frameOf(0, 1, n))));
  // The frame that marks the end can be lost like any other.
  while (!isOver) {
    sender.write(onWire([frameOf(0, 1, count)]));
    await sleep(50);
  }
  await sleep(200);
  receiver.off('data', listener);
  return 100 * (1 - delivered / count);
}

/** From asking for a partition under load until it is confirmed and the last frame has arrived. */
async function partitionMs({ sender, receiver, setEffects }) {
  const burst = fullFrames(8);
  let lastArrival = 0;
  const sendMore = () => {
    lastArrival = performance.now();
    sender.write(burst);
  };
  receiver.on('data', sendMore);
  sendMore();
  await once(receiver, 'data');
  const asked = performance.now();
  await setEffects([{ kind: 'drop' }]);
  const confirmed = performance.now();
  sender.write(burst);
  await sleep(200);
  receiver.off('data', sendMore);
  return Math.max(confirmed, lastArrival) - asked;
}
