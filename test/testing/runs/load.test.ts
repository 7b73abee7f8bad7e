import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { seededRandom } from '../../../src/util/random.js';
import { Load } from '../../../src/testing/runs/load.js';
import { planRun } from '../../../src/testing/runs/plan.js';
import { set } from '../../../src/testing/workloads/set.js';
import { longestSilence } from '../../support/silence.js';

beforeEach(() => {
  vi.useFakeTimers();
  // The intervals between a client's calls are drawn from it.
  vi.spyOn(Math, 'random').mockImplementation(seededRandom(1));
});
afterEach(() => void vi.useRealTimers());
// Fake timers do not reach node:timers/promises.
vi.mock('../../../src/testing/events/clock.js', () => ({
  pause: (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds)),
}));

const never = () => new Promise(() => {});

/** The history of 20 s of load, in simulated time. */
async function drive(workload, plan = {}) {
  const events = [];
  const warnings = [];
  const origin = Date.now();
  const run = { clients: 5, replicas: 3, options: workload.options, ownClient: true };
  const load = new Load({
    members: () => [1, 2, 3],
    bed: { emit: (_, { message }) => warnings.push(message) },
    plan: {
      workload,
      makeClient: workload.start(run),
      clients: 5,
      spareClients: 6,
      rate: 50,
      info: { replicas: 3 },
      schedule: { seed: 1 },
      timeoutMs: 4000,
      ...plan,
    },
    clock: () => Date.now() - origin,
    keys: new Set(),
    record: (event) => events.push(event),
  });
  const stop = new AbortController();
  setTimeout(() => stop.abort(), 20_000);
  await Promise.all([load.drive(stop), vi.advanceTimersByTimeAsync(30_000)]);
  return { events, warnings, calls: events.filter(({ type }) => type === 'invoke') };
}

const longestGap = (calls, replica) =>
  longestSilence(
    calls.map((call) => ({ ...call, invokeTime: call.time })),
    replica,
    20_000,
  );

function mostOpen(events, counts) {
  let open = 0;
  return Math.max(...events.filter(counts).map(({ type }) => (open += type === 'invoke' ? 1 : -1)));
}

/** A workload of the user's, whose clients count on making one call at a time. */
function mine(send, more = {}) {
  const start = () => (client) => {
    more.onClient?.(client);
    let sending = false;
    const once = async ({ signal }) => {
      if (sending) throw new Error('two at a time');
      sending = true;
      signal.addEventListener('abort', () => (sending = false));
      await send().finally(() => (sending = false));
    };
    return { next: () => ({ f: client.random() < 0.5 ? 'get' : 'put', send: once }) };
  };
  return { name: 'mine', spareCalls: 'reads', start, ...more };
}

it.each([5, 100])('a rate of %i is kept to, with no spare client', async (rate) => {
  const { calls } = await drive(
    mine(async () => {}),
    { rate },
  );
  expect(calls.length / (20 * rate)).toBeCloseTo(1, 0);
  expect(new Set(calls.map(({ process }) => process)).size).toBe(5);
});

describe('while every call hangs', () => {
  it("each replica gets a call every second, and spare clients of a user's workload only read", async () => {
    const { events, calls } = await drive(mine(never));
    for (const replica of [1, 2, 3]) expect(longestGap(calls, replica)).toBeLessThan(1000);
    const spare = calls.filter(({ process }) => process >= 1_000_000);
    expect(new Set(spare.map(({ f }) => f))).toEqual(new Set(['get']));
    expect(new Set(events.flatMap(({ error }) => error ?? []))).toEqual(
      new Set(['no answer within 4s']),
    );
    expect(new Set(calls.map(({ process }) => process)).size).toBe(calls.length);
  });

  it('spare clients of a built-in workload have one write open on each replica at most', async () => {
    const service = { add: never, elements: never };
    const start = (run) =>
      (
        (make) => (client) =>
          make({ ...client, service })
      )(set.start(run));
    const { events, calls } = await drive({ ...set, start });
    for (const replica of [1, 2, 3]) expect(longestGap(calls, replica)).toBeLessThan(1000);
    expect(mostOpen(events, ({ f, process }) => f === 'add' && process >= 1_000_000)).toBe(3);
  });

  it.each([
    [undefined, 0],
    ['reads', 6],
  ])('a workload whose spareCalls is %s may get %i on each replica', async (spareCalls, count) => {
    const bed = { workspace: '.', info: async () => ({ replicas: 3 }) };
    const workload = mine(never, { check: 'register', spareCalls });
    expect((await planRun(bed, { workload }, {})).spareClients).toBe(count);
  });

  it('spare clients keep to a low rate', async () => {
    const { calls } = await drive(mine(never), { rate: 1 });
    expect(calls.length).toBeLessThan(35);
  });

  it('a call that only looks like a read is not left to a spare client', async () => {
    const { calls } = await drive(mine(never, { effectOf: () => ({ changed: true, read: true }) }));
    expect(calls.filter(({ process }) => process >= 1_000_000)).toEqual([]);
  });

  it('a workload with no room for more clients goes on without them', async () => {
    const names = ['a', 'b', 'c', 'd', 'e'];
    const { calls, warnings } = await drive(
      mine(never, { onClient: ({ id }) => names[id].length }),
    );
    expect(calls.at(-1).time).toBeGreaterThan(15_000);
    expect(warnings).toEqual([expect.stringContaining('without spare clients. The workload mine')]);
  });
});
