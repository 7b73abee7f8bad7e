import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { LastingWatch } from '../../../src/testing/workloads/lasting-watch.js';

/** A watch of a service whose streams the test feeds. */
function watching(home) {
  const keys = { prefix: 'w', includes: (key) => key !== 'weather', latest: 0 };
  const watch = new LastingWatch('name', keys, home);
  const streams = [];
  async function* watchAll({ replica }, _, after, stop) {
    const source = new PassThrough({ objectMode: true, signal: stop });
    streams.push({ replica, after, stop, source: source.on('error', () => {}) });
    yield [];
    yield* source;
  }
  const call = async (now, replica, how = 'next', signal = new AbortController().signal) => {
    const made = watch[how]({ now, replica }, watchAll);
    const failure = (reason) => new Error(reason);
    const answer = await made.send({ replica: made.replica, signal, failure });
    return { after: made.value.after, replica: made.replica, answer };
  };
  const deliver = (delivery) => (streams.at(-1).source.write(delivery), nextTurn());
  const isDue = (now, replica) => watch.isDue({ now, replica });
  return { keys, streams, call, deliver, isDue };
}

const change = (revision) => [revision, String(revision), 'w1'];

it('opens on its home, and returns what arrived to any client, over one stream', async () => {
  const { streams, call, deliver, isDue } = watching(2);
  expect([isDue(0, 1), isDue(0, 2)]).toEqual([false, true]);
  await call(0, 2);
  expect(isDue(1000, 2)).toBe(false);
  await deliver([change(2), [3, 'sunny', 'weather'], change(4)]);
  expect(isDue(1000, 1)).toBe(true);
  expect(await call(1000, 1)).toEqual({ after: 0, replica: 2, answer: [change(2), change(4)] });
  // A repeat must reach the checker as it came.
  await deliver([change(4)]);
  expect(await call(9000, 3)).toEqual({ after: 4, replica: 2, answer: [change(4)] });
  expect(streams).toHaveLength(1);
});

it('returns what came before a break, and resumes from there', async () => {
  const { streams, call, deliver, isDue } = watching(undefined);
  await call(0, 1);
  await deliver([change(2)]);
  streams[0].source.destroy(new Error('reset'));
  await nextTurn();
  expect((await call(1000, 1)).answer).toEqual([change(2)]);
  expect([isDue(2000, 1), isDue(2000, 3)]).toEqual([false, true]);
  await call(2000, 3);
  expect(streams[1]).toMatchObject({ replica: 3, after: 2 });
});

it('resumes at the revision to which the history was compacted', async () => {
  const { streams, call, deliver } = watching(1);
  await call(0, 1);
  await deliver({ compacted: 7 });
  expect((await call(1000, 1)).answer).toEqual({ compacted: 7 });
  expect((await call(2000, 1)).after).toBe(6);
  expect(streams.map(({ stop }) => stop.aborted)).toEqual([true, false]);
});

it('without a home, stays on a silent replica, and leaves once that has sent a change', async () => {
  const { streams, call, deliver, isDue } = watching(undefined);
  await call(0, 1);
  expect(isDue(15_000, 2)).toBe(false);
  await deliver([change(2)]);
  await call(15_000, 2);
  expect([streams[0].stop.aborted, isDue(16_000, 2)]).toEqual([true, true]);
});

it('gives up a stream that has been silent for long', async () => {
  const { streams, call, isDue } = watching(1);
  await call(0, 1);
  expect(isDue(20_000, 1)).toBe(true);
  await call(20_000, 1);
  expect(streams.map(({ stop }) => stop.aborted)).toEqual([true, false]);
});

it('waits in its final read for the latest change, and loses none to a time-out', async () => {
  const { keys, call, deliver } = watching(1);
  await call(0, 1);
  await deliver([change(2)]);
  keys.latest = 3;
  await expect(call(1000, 1, 'final', AbortSignal.abort())).rejects.toThrow();
  const final = call(60_000, 2, 'final');
  await deliver([change(3)]);
  expect(await final).toEqual({ after: 0, replica: 1, answer: [change(2), change(3)] });
});
