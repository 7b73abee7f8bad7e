import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FrameReader } from '../../../src/machines/network/frames.js';
import { MAX_FRAME_BYTES } from '../../../src/machines/network/limits.js';
import { chunked, frameOf, onWire, prefix, range } from './wire.js';

const SEEDED = { seed: 3, numRuns: 200 };
const sizes = fc.array(fc.integer({ min: 1, max: 3000 }), { minLength: 1 });
const frames = fc
  .array(fc.uint8Array({ maxLength: 200, size: 'max' }))
  .map((arrays) => arrays.map((array) => Buffer.from(array)));
const hex = (buffers) => buffers.map((buffer) => buffer.toString('hex'));
const whole = (sent) => hex(sent.filter((frame) => frame.length >= 14));

/** Reads as a socket does: never more at once than the reader has space for. */
function read(chunks) {
  const reader = new FrameReader();
  const found = [];
  const keep = (bytes, start, end) => found.push(bytes.toString('hex', start + 4, end));
  for (const chunk of chunks) {
    for (let done = 0; done < chunk.length;) {
      const count = chunk.copy(reader.space(), 0, done);
      expect(count).toBeGreaterThan(0);
      if (!reader.consume(count, keep)) return { found, isSound: false };
      done += count;
    }
  }
  return { found, isSound: true };
}

test('finds every frame however the stream is cut, and skips those with no header', () => {
  const property = fc.property(frames, sizes, (sent, cuts) => {
    expect(read(chunked(onWire(sent), cuts))).toEqual({ found: whole(sent), isSound: true });
  });
  fc.assert(property, SEEDED);
});

test('holds back a frame that lacks its end', () => {
  const property = fc.property(frames, fc.integer({ min: 1, max: 63 }), (sent, missing) => {
    const stream = onWire([...sent, frameOf(0, 1)]).subarray(0, -missing);
    expect(read([stream])).toEqual({ found: whole(sent), isSound: true });
  });
  fc.assert(property, SEEDED);
});

test('gives up at a length over the limit, after the frames before it', () => {
  const lengths = fc.integer({ min: MAX_FRAME_BYTES + 1, max: 2 ** 32 - 1 });
  const property = fc.property(frames, lengths, sizes, (sent, length, cuts) => {
    const stream = Buffer.concat([onWire(sent), prefix(length), onWire(sent)]);
    expect(read(chunked(stream, cuts))).toEqual({ found: whole(sent), isSound: false });
  });
  fc.assert(property, SEEDED);
});

test('reads any bytes the same way in one piece as in many', () => {
  const bytes = fc.array(fc.oneof({ arbitrary: fc.constant(0), weight: 6 }, fc.nat(40)), {
    maxLength: 400,
    size: 'max',
  });
  const property = fc.property(bytes, fc.integer({ min: 1, max: 9 }), (values, cut) => {
    const stream = Buffer.from(values);
    expect(read(chunked(stream, [cut]))).toEqual(read([stream]));
  });
  fc.assert(property, SEEDED);
});

test('carries the longest frames across the end of its buffer', () => {
  const sent = range(10).map((n) => frameOf(0, 1, n, MAX_FRAME_BYTES));
  expect(read([onWire(sent)])).toEqual({ found: hex(sent), isSound: true });
});
