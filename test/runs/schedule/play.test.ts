import { setMaxListeners } from 'node:events';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { SchedulePlayer } from '../../../src/runs/schedule/play.js';
import { loopbackBed } from '../loopback-bed.js';

// The fake timers do not reach node:timers/promises, on which `sleep` is built.
vi.mock('../../../src/host/wait.js', () => ({
  sleep: (milliseconds, signal) =>
    new Promise((resolve) => {
      setTimeout(resolve, signal?.aborted ? 0 : milliseconds);
      signal?.addEventListener('abort', resolve);
    }),
}));
beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

const after = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
const crash = (at, length, target = 1) => ({
  atMs: 1000 * at,
  forMs: length && 1000 * length,
  fault: { kind: 'crash', target },
});

const applied = ({ windows }) => windows.filter((each) => each.applied).length;

/** Plays for a minute, and returns each window in seconds. */
async function play(steps, { leaderless = false, ...options } = {}) {
  const bed = loopbackBed({ ports: [1, 2, 3], ...options });
  const inject = vi.spyOn(bed.fault, 'inject');
  const context = { onProgress: (event) => bed.emit('progress', event) };
  const player = new SchedulePlayer({ bed, clock: Date.now, watch: { leaderless }, context });
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  setTimeout(() => stop.abort(), 60_000);
  const playing = player.play({ seed: 1, durationMs: 60_000, steps }, stop.signal);
  await Promise.all([vi.runAllTimersAsync(), playing]);
  const spans = player.windows.map(({ startMs, endMs }) =>
    [startMs, endMs].map((ms) => Math.round(ms / 1000)),
  );
  return { bed, player, spans, requests: inject.mock.calls.flat() };
}

it('keeps to the times, with overlaps, and heals what is in force at the end', async () => {
  const { bed, spans } = await play([crash(1, 10), crash(5, 2, 2), crash(20), crash(30, 90, 2)]);
  expect(spans.join(' ')).toBe('1,11 5,7 20,60 30,60');
  expect(bed.inForce.size).toBe(0);
});

it('lets no steps pile up behind a slow heal', async () => {
  const steps = [crash(1, 4), crash(12, 4), crash(18, 4), crash(30, 4)];
  const { bed, spans } = await play(steps, { apply: () => () => after(15) });
  expect(spans.join(' ')).toBe('1,20 25,44 46,65');
  expect(bed.warnings()).toEqual(['Slow faults left no time for the last 1 of 4 steps.']);
});

it('heals a fault that is applied only after the end, and does not count it', async () => {
  const { bed, player } = await play([crash(58, 1)], {
    apply: () => after(5).then(() => () => {}),
  });
  expect([player.windows.length, applied(player), bed.inForce.size]).toEqual([1, 0, 0]);
});

it('waits for an election, but not for ever', async () => {
  const leaders = () => (Date.now() >= 25_000 ? [2] : []);
  const { player, spans } = await play([crash(1, 4, 'leader'), crash(20, 4, 'leader')], {
    leaders,
  });
  expect(spans.join(' ')).toBe('1,11 25,29');
  expect(player.windows).toMatchObject([
    { label: 'crash leader', error: 'No replica says that it leads.' },
    { label: 'crash 2' },
  ]);
  expect(applied(player)).toBe(1);
});

it('takes any replica for the leader of a service that has none', async () => {
  const { player } = await play([crash(1, 4, 'leader')], { leaders: () => [], leaderless: true });
  expect(player.windows[0].label).toMatch(/^crash [123]$/);
});

it('has faults heal themselves if the run is killed, except those that cannot be undone', async () => {
  const damage = { atMs: 9000, fault: { kind: 'file-corrupt', target: 1, path: 'wal', seed: 5 } };
  const { requests } = await play([crash(1, 4), damage]);
  expect(requests).toEqual([
    { kind: 'crash', target: 1, for: 64_000, seed: expect.any(Number) },
    damage.fault,
  ]);
});
