import { Writable } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BATCH_BYTES, PORT_QUEUE_BYTES } from '../../../src/machines/network/limits.js';
import { Outbox } from '../../../src/machines/network/outbox.js';
import { frameOf, numberOf, onWire, range, splitter } from './wire.js';

/** An outbox on a socket that reads the bytes of a write only when it is told to finish it. */
function slowOutbox() {
  const numbers = [];
  const receive = splitter((frame) => numbers.push(numberOf(frame)));
  let finish;
  const write = (chunk, _encoding, done) => {
    finish = () => {
      finish = undefined;
      receive(chunk);
      done();
    };
  };
  const outbox = new Outbox(new Writable({ write }));
  let sent = 0;
  return {
    finishOne: () => finish?.(),
    finishAll() {
      while (finish !== undefined) finish();
      return numbers;
    },
    /** Frames that came in one read. */
    send(count, size) {
      const bytes = onWire(range(count).map(() => frameOf(0, 1, sent++, size)));
      for (const n of range(count)) outbox.add(0, bytes, n * (size + 4), (n + 1) * (size + 4));
      outbox.flush();
      bytes.fill(0);
    },
  };
}

test('a slow reader gets every frame once and in order', () => {
  const step = fc.tuple(fc.nat(4), fc.integer({ min: 18, max: 60_000 }), fc.boolean());
  const property = fc.property(fc.array(step, { maxLength: 30, size: 'max' }), (plan) => {
    const { send, finishOne, finishAll } = slowOutbox();
    for (const [count, size, reads] of plan) {
      send(count, size);
      if (reads) finishOne();
    }
    expect(finishAll()).toEqual(range(plan.reduce((sum, [count]) => sum + count, 0)));
  });
  fc.assert(property, { seed: 3, numRuns: 100 });
});

test('the frames of one read go out in one write', () => {
  const lengths = [];
  const outbox = new Outbox(new Writable({ write: (chunk) => lengths.push(chunk.length) }));
  const bytes = onWire(range(3).map((n) => frameOf(0, 1, n)));
  outbox.add(0, bytes, 0, 64);
  outbox.add(0, bytes, 128, 192);
  outbox.flush();
  expect(lengths).toEqual([128]);
});

test('the backlog is bounded whatever the size of the frames, and has room again once read', () => {
  const property = fc.property(fc.integer({ min: 18, max: 60_000 }), (size) => {
    const { send, finishAll } = slowOutbox();
    const cost = Math.max(size + 4, 256);
    const count = Math.ceil((1.2 * PORT_QUEUE_BYTES) / cost);
    range(count).forEach(() => send(1, size));
    const kept = finishAll().length;
    expect(kept * cost).toBeGreaterThanOrEqual(PORT_QUEUE_BYTES);
    expect(kept * cost).toBeLessThan(PORT_QUEUE_BYTES + BATCH_BYTES);
    range(3).forEach(() => send(1, size));
    expect(finishAll()).toEqual([...range(kept), count, count + 1, count + 2]);
  });
  fc.assert(property, { seed: 3, numRuns: 6, examples: [[18]] });
});
