import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { LINK_QUEUE_BYTES, queueCost } from '../../../src/machines/network/limits.js';
import { Link } from '../../../src/machines/network/link.js';
import { frameOf, numberOf, onWire, range } from './wire.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }));
afterEach(() => void vi.useRealTimers());

const SEEDED = { seed: 3, numRuns: 100 };
const DROP = { kind: 'drop' };
const delay = (delayMs, jitterMs = 0) => ({ kind: 'delay', delayMs, jitterMs });
const bandwidth = (bitsPerSecond) => ({ kind: 'bandwidth', bitsPerSecond });
const chance = (kind, share) => ({ kind, share });
const wait = (milliseconds) => vi.advanceTimersByTime(milliseconds);

/** A link that is sent frames numbered from 0, and notes what arrives and when. */
function linkWith(effects, { seed = 1, to = 1 } = {}) {
  const started = performance.now();
  const arrivals = [];
  const added = [];
  const link = new Link({
    add: (bytes, start, end) => added.push(Buffer.from(bytes.subarray(start + 4, end))),
    flush,
  });
  let sent = 0;
  function flush() {
    for (const frame of added.splice(0)) arrivals.push({ frame, at: performance.now() - started });
  }
  const bed = {
    arrivals,
    numbers: () => arrivals.map(({ frame }) => numberOf(frame)),
    times: () => arrivals.map(({ at }) => at),
    set: (next) => link.setRules(next.map((effect) => ({ from: 0, to, effect, seed }))),
    sendFrame(frame) {
      const bytes = onWire([frame]);
      link.send(bytes, 0, bytes.length);
      flush();
      bytes.fill(0); // As the next read of the socket would.
    },
    send(count, { size = 60, gapMs = 0 } = {}) {
      for (const last = sent + count; sent < last; sent++) {
        bed.sendFrame(frameOf(0, 1, sent, size));
        if (gapMs > 0) wait(gapMs);
      }
      return bed;
    },
    /** The numbers of all that arrives in the end. */
    settled() {
      vi.runAllTimers();
      return bed.numbers();
    },
  };
  bed.set(effects);
  return bed;
}

describe('chance', () => {
  test.for([0, 0.1, 0.5, 1])('loss and duplication pick a share of %d', (share) => {
    const count = (kind) => linkWith([chance(kind, share)]).send(20_000).arrivals.length / 20_000;
    expect(Math.abs(1 - count('loss') - share)).toBeLessThanOrEqual(share * 0.05);
    expect(Math.abs(count('duplicate') - 1 - share)).toBeLessThanOrEqual(share * 0.05);
  });

  test('a duplicate follows its original', () => {
    expect(
      linkWith([chance('duplicate', 1)])
        .send(2)
        .numbers(),
    ).toEqual([0, 0, 1, 1]);
  });

  test('equal rules each take their share, and losses do not come in runs', () => {
    const half = chance('loss', 0.5);
    const kept = new Set(linkWith([half, half]).send(20_000).numbers());
    expect(kept.size / 20_000).toBeCloseTo(0.25, 1);
    expect([...kept].filter((n) => kept.has(n + 1)).length / kept.size).toBeCloseTo(0.25, 1);
  });

  test('another seed or another link gives other losses', () => {
    const kept = (options) =>
      String(
        linkWith([chance('loss', 0.5)], options)
          .send(64)
          .numbers(),
      );
    expect(new Set([{}, {}, { seed: 2 }, { to: 2 }].map(kept)).size).toBe(3);
  });

  test('losses depend on neither timing, earlier traffic, nor rules that come and go', () => {
    const steps = fc.array(fc.tuple(fc.nat(20), fc.nat(30), fc.boolean()), { minLength: 1 });
    const property = fc.property(fc.nat(), fc.nat(9), steps, (seed, earlier, plan) => {
      const loss = chance('loss', 0.3);
      const busy = linkWith([DROP], { seed }).send(earlier);
      for (const [count, gapMs, isDelayed] of plan) {
        busy.set(isDelayed ? [delay(20, 10), { ...loss }] : [{ ...loss }]);
        busy.send(count, { gapMs });
      }
      const total = plan.reduce((sum, [count]) => sum + count, 0);
      const plain = linkWith([loss], { seed }).send(total);
      expect(busy.settled().map((n) => n - earlier)).toEqual(plain.numbers());
    });
    fc.assert(property, SEEDED);
  });

  test('corruption flips one bit, anywhere past the header', () => {
    const link = linkWith([chance('corrupt', 1)]);
    const frame = frameOf(0, 1, 7, 18);
    const bitsOf = (bytes) => BigInt(`0x${bytes.toString('hex')}`);
    range(1000).forEach(() => link.sendFrame(frame));
    const flips = new Set(link.arrivals.map((arrival) => bitsOf(arrival.frame) ^ bitsOf(frame)));
    expect(flips).toEqual(new Set(range(32).map((bit) => 1n << BigInt(bit))));
  });

  test('corruption spares a frame that is all header', () => {
    const link = linkWith([chance('corrupt', 1)]);
    const header = frameOf(0, 1).subarray(0, 14);
    link.sendFrame(header);
    expect(link.arrivals[0].frame).toEqual(header);
  });
});

describe('reorder', () => {
  test.for([0.1, 0.5])('a share of %d arrives after its successor, and none is lost', (share) => {
    const numbers = linkWith([chance('reorder', share)])
      .send(20_000)
      .settled();
    const overtaken = numbers.filter((n, index) => numbers[index - 1] === n + 1);
    expect(Math.abs(overtaken.length / 20_000 / share - 1)).toBeLessThan(0.05);
    expect(numbers.toSorted((a, b) => a - b)).toEqual(range(20_000));
  });

  test('reorders even when every frame is picked', () => {
    expect(
      linkWith([chance('reorder', 1)])
        .send(9)
        .numbers(),
    ).toEqual(range(9).reverse());
  });

  test('a frame that nothing overtakes leaves after 50 ms', () => {
    const link = linkWith([chance('reorder', 1)]).send(1);
    link.settled();
    expect(link.times()).toEqual([50]);
  });
});

describe('delay', () => {
  test('holds each frame that long, and two delays add up', () => {
    const link = linkWith([delay(100), delay(20)]).send(3, { gapMs: 7 });
    expect(link.settled()).toEqual([0, 1, 2]);
    expect(link.times()).toEqual([120, 127, 134]);
  });

  test('jitter spreads evenly on both sides', () => {
    const link = linkWith([delay(100, 20)]).send(2000, { gapMs: 200 });
    const delays = link.times().map((at, n) => at - 200 * n);
    expect([Math.min(...delays), Math.max(...delays)]).toEqual([80, 120]);
    expect(Math.abs(delays.reduce((sum, each) => sum + each) / 2000 - 100)).toBeLessThan(1);
  });

  test('jitter keeps the order', () => {
    expect(
      linkWith([delay(10, 50)])
        .send(500, { gapMs: 1 })
        .settled(),
    ).toEqual(range(500));
  });

  test('can be longer than a timer', () => {
    const link = linkWith([delay(2 ** 32)]).send(1);
    link.settled();
    expect(link.times()).toEqual([2 ** 32]);
  });

  test.for([60, 1514, 60_000])('keeps frames of %d bytes up to the limit of the link', (size) => {
    const room = Math.floor(LINK_QUEUE_BYTES / queueCost(size + 4));
    const link = linkWith([delay(10), delay(20)]).send(room - 5, { size });
    wait(15);
    expect(link.send(20, { size }).settled()).toEqual(range(room));
    expect(link.send(1, { size }).settled().at(-1)).toBe(room + 15);
  });
});

describe('bandwidth', () => {
  test('spaces frames by their length, and saves nothing up while idle', () => {
    const link = linkWith([bandwidth(1e6)]).send(2, { size: 1250 });
    wait(1000);
    link.send(1, { size: 500 }).send(1, { size: 1250 }).settled();
    expect(link.times()).toEqual([10, 20, 1004, 1014]);
  });

  test.for([
    [1e6, 262],
    [1e8, 100],
  ])('at %d bit/s, overload gets that rate and waits about %d ms', ([rate, queueMs]) => {
    const link = linkWith([bandwidth(rate), bandwidth(rate * 3)]);
    for (let ms = 0; ms < 1000; ms += 5) {
      link.send(rate / 1e6, { size: 1250 });
      wait(5);
    }
    expect((link.arrivals.length * 1250 * 8) / rate).toBeCloseTo(1, 1);
    link.settled();
    expect(Math.abs(link.times().at(-1) - 1000 - queueMs)).toBeLessThan(15);
  });

  test("the slowest link has room for TCP's first window", () => {
    expect(
      linkWith([bandwidth(1000)])
        .send(20, { size: 1514 })
        .settled(),
    ).toEqual(range(20));
  });
});

describe('a change of rules', () => {
  test('leaves the frames of an unchanged rule on their schedule', () => {
    const link = linkWith([delay(100)]).send(1);
    wait(40);
    link.set([chance('loss', 1), delay(100)]);
    link.settled();
    expect(link.times()).toEqual([100]);
  });

  test('moves the frames of a healed rule on to the rules that remain', () => {
    const link = linkWith([bandwidth(1), delay(100)]).send(2);
    wait(40);
    link.set([delay(100)]);
    link.settled();
    expect(link.times()).toEqual([140, 140]);
  });

  test('to a partition loses what every rule holds, and leaves no timer', () => {
    const effects = [chance('reorder', 1), bandwidth(1e5), delay(100)];
    const link = linkWith(effects).send(30, { gapMs: 1 });
    link.set([...effects, DROP]);
    expect(vi.getTimerCount()).toBe(0);
    link.send(5).set([]);
    expect(link.send(1).settled()).toEqual([35]);
  });

  test('among delays and rates never loses or reorders, and a heal frees all at once', () => {
    const effects = fc.shuffledSubarray([delay(5), delay(80, 60), bandwidth(1e4), bandwidth(1e5)]);
    const steps = fc.array(fc.tuple(effects, fc.nat(10), fc.nat(40)), { maxLength: 20 });
    const property = fc.property(steps, (plan) => {
      const link = linkWith([]);
      for (const [next, count, gapMs] of plan) {
        link.set(next);
        link.send(count, { gapMs });
      }
      link.set([]);
      expect(link.numbers()).toEqual(range(plan.reduce((sum, [, count]) => sum + count, 0)));
      expect(vi.getTimerCount()).toBe(0);
    });
    fc.assert(property, SEEDED);
  });
});
