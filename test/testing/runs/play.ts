import { setMaxListeners } from 'node:events';
import { vi } from 'vitest';
import { RunEvents } from '../../../src/testing/events/stream.js';
import { OperatorCalls } from '../../../src/testing/runs/operator-calls.js';
import { SchedulePlayer } from '../../../src/testing/runs/player.js';
import { loopbackBed } from './loopback-bed.js';

export const after = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

/** Plays for a minute of fake timers, and returns each window in seconds. */
export async function play(
  steps,
  { leaderless = false, happen = {}, tailMs, cutoffMs, warmUpMs, operator, ...options } = {},
) {
  const bed = loopbackBed({ ports: [1, 2, 3], ...options });
  const inject = vi.spyOn(bed.fault, 'inject');
  const context = { onProgress: (event) => bed.emit('progress', event) };
  const clock = Date.now;
  const events = new RunEvents(clock);
  const watch = {
    leaderless,
    leader: 1,
    lastLeader: 1,
    members: [1, 2, 3],
    refreshMembers: () => {},
  };
  const calls = new OperatorCalls(operator, { bed, clock, context });
  const player = new SchedulePlayer({
    bed,
    replicas: 3,
    clock,
    watch,
    events,
    context,
    operator: calls,
  });
  for (const [second, event] of Object.entries(happen))
    setTimeout(() => events.emit(event), 1000 * second);
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  setTimeout(() => stop.abort(), 60_000);
  let endedAt;
  const endLoad = () => ((endedAt = Date.now() / 1000), stop.abort());
  const playing = player.play(
    { seed: 1, durationMs: 60_000, steps, tailMs, cutoffMs, warmUpMs },
    stop.signal,
    endLoad,
  );
  await Promise.all([vi.runAllTimersAsync(), playing]);
  await player.end();
  const spans = events.faults.map(({ startMs, endMs }) =>
    [startMs, endMs].map((ms) => Math.round(ms / 1000)),
  );
  const labels = events.faults.map(({ label }) => label);
  return {
    bed,
    events,
    spans,
    labels,
    endedAt,
    requests: inject.mock.calls.map(([request]) => request),
  };
}
