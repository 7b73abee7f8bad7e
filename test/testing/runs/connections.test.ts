import { expect, it, onTestFinished, vi } from 'vitest';
import { anyFreePort } from '../../../src/util/sockets.js';
import { Connections, CallFailed } from '../../../src/testing/runs/connections.js';
import { loopbackBed, serve } from './loopback-bed.js';

/** Replica 1 answers, and nothing listens for replica 2. */
async function setUp(answer = () => [200, 'hi']) {
  const bed = loopbackBed({ ports: [await serve(answer), await anyFreePort()] });
  const connections = new Connections(bed, 80);
  onTestFinished(() => connections.close());
  const call = (signal = new AbortController().signal) => connections.contextFor(1, { signal });
  return { bed, call };
}

it('keeps one connection alive, and leaves nothing on it', async () => {
  const { bed, call } = await setUp();
  const listeners = [];
  for (let count = 0; count < 20; count++) {
    expect(await call().http({ path: '/' })).toEqual({ status: 200, body: 'hi' });
    listeners.push(bed.streams[0].listenerCount('error'));
  }
  expect([bed.streams.length, listeners.at(-1)]).toEqual([1, listeners[1]]);
});

it('opens another when the server has closed an idle one', async () => {
  let socket;
  const { bed, call } = await setUp((request) => ({ socket } = request) && [200, 'hi']);
  await call().http({ path: '/' });
  socket.end();
  await vi.waitUntil(() => bed.streams[0].destroyed, { timeout: 30_000 });
  expect((await call().http({ path: '/' })).body).toBe('hi');
});

it('counts a failure to connect as a fail only if nothing was sent before it', async () => {
  const { call } = await setUp();
  await expect(call().http({ path: '/', replica: 2 })).rejects.toBeInstanceOf(CallFailed);
  await expect(call().connect(2)).rejects.toBeInstanceOf(CallFailed);
  const second = call();
  await second.http({ path: '/' });
  await expect(second.connect(2)).rejects.not.toBeInstanceOf(CallFailed);
});

it.each([
  ['no answer', (response) => response.destroy()],
  ['half an answer', (response) => response.write('half', () => response.destroy())],
  ['an answer over the limit', (response) => response.end(Buffer.alloc(2 ** 20 + 1))],
])('leaves the outcome open, and does not retry, after %s', async (_, misbehave) => {
  let requests = 0;
  const { call } = await setUp((_, __, response) => void (++requests && misbehave(response)));
  await expect(call().http({ path: '/' })).rejects.not.toBeInstanceOf(CallFailed);
  expect(requests).toBe(1);
});

it('sends nothing for a call that has timed out', async () => {
  const { bed, call } = await setUp();
  const late = new AbortController();
  const context = call(late.signal);
  const connecting = context.connect();
  late.abort(new Error('late'));
  await expect(connecting).rejects.toThrow('late');
  await expect(context.http({ path: '/' })).rejects.toThrow('late');
  expect(bed.streams.map(({ destroyed }) => destroyed)).toEqual([true]);
});
