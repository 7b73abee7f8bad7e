import { expect, it } from 'vitest';
import { untilAborted } from '../../../src/cli/common.js';
import { RunEvents } from '../../../src/testing/events/stream.js';
import { healAll, reachesDeadEnd } from '../../../src/testing/runs/dead-end.js';

/** Whether a run with these samples of who is stopped has reached a dead end within three waits for a write. */
async function endsWith(samples, { writes = false, crashed = undefined } = {}) {
  const events = new RunEvents(() => 0);
  if (crashed) {
    const window = {
      kind: 'crash',
      label: 'crash 1',
      targets: [1],
      triedMs: 0,
      startMs: 0,
      endMs: crashed,
    };
    events.emit({ event: 'fault', window });
  }
  for (const [index, stopped] of samples.entries()) {
    const running = [1, 2, 3].filter((id) => !stopped.includes(id));
    events.emit({ event: 'services', timeMs: 2000 * index, running, stopped, final: false });
  }
  const stop = new AbortController();
  let waits = 0;
  events.next = async () => {
    if (++waits > 3) stop.abort();
    return writes ? { event: 'write' } : undefined;
  };
  return reachesDeadEnd(events, 3, stop.signal);
}

it('a run ends once a service has stopped for good and no write succeeds', async () => {
  expect(await endsWith([[], [1], [1]])).toBe(true);
});

it.each([
  ['the others still take writes', [[], [1], [1]], { writes: true }],
  ['writes fail, but every service runs', [[], [], []], {}],
  ['one sample has raced with a restart', [[], [], [1]], {}],
  ['the service runs again', [[1], [1], []], {}],
  ['a fault has stopped the service', [[], [1], [1]], { crashed: 9000 }],
])('a run goes on if %s', async (_, samples, options) => {
  expect(await endsWith(samples, options)).toBe(false);
});

it.each([
  [true, true, 'The service has logged a crash, and healing was given up after 10ms.'],
  [true, false, 'waited'],
  [undefined, true, 'waited'],
])(
  'healing a change of members, in a hunt (%s) and after a crash (%s)',
  async (endsAtDeadEnd, crashed, outcome) => {
    const events = new RunEvents(() => 0);
    events.emit({
      event: 'fault',
      window: { kind: 'member-add', targets: [3], triedMs: 0, startMs: 0, endMs: 0 },
    });
    const match = { pattern: 'panic', lineNumber: 1, count: 1, lines: ['panic: no log'] };
    if (crashed) events.emit({ event: 'log-match', replica: 3, match });
    const heal = async (_, { signal } = {}) => {
      if (signal) await untilAborted(signal).then(() => signal.throwIfAborted());
      return 'waited';
    };
    const healing = healAll(
      { fault: { heal } },
      { endsAtDeadEnd, logPatterns: new Map() },
      events,
      10,
    );
    expect(await healing.catch(({ message }) => message)).toBe(outcome);
  },
);
