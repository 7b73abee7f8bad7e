import { setMaxListeners } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { discardsData } from '../../../src/cluster/faults/crash-points/point.js';
import { traitsOf } from '../../../src/cluster/faults/table.js';
import { sha256 } from '../../../src/util/digests.js';
import { parseKinds } from '../../../src/testing/schedules/draw/strategy.js';
import { drawLoad } from '../../../src/testing/hunts/load.js';
import {
  CYCLE,
  DRAWING_VERSION,
  themedDraw,
  themedDrawOf,
} from '../../../src/testing/schedules/draw/themed.js';
import { RunEvents } from '../../../src/testing/events/stream.js';
import { formatSchedule } from '../../../src/testing/schedules/format.js';
import { SchedulePlayer } from '../../../src/testing/runs/player.js';
import { readSchedule } from '../../../src/testing/schedules/read.js';
import { dueOf } from '../../../src/testing/schedules/types.js';
import { tick } from '../../support/fake-guests.js';
import { fakeSupervisor } from '../../support/fake-supervisor.js';
import { scratchFolder } from '../../support/scratch.js';
import { OPERATIONS } from '../schedules/operations.js';

// The fake timers do not reach node:timers/promises, on which `sleep` is built.
vi.mock('../../../src/util/wait.js', async (original) => ({
  ...(await original()),
  sleep: (milliseconds, signal) =>
    new Promise((resolve) => {
      const end = () => resolve(signal?.removeEventListener('abort', end));
      setTimeout(end, signal?.aborted ? 0 : milliseconds);
      signal?.addEventListener('abort', end);
    }),
}));

/** Of a service that offers no operation. test/testing/schedules/operations.test.ts has those. */
const DEFAULT_KINDS = parseKinds(themedDraw);
const seeds = (count, first = 1) => Array.from({ length: count }, (_, index) => first + index);
const draw = (seed, kinds = DEFAULT_KINDS, replicas = 3) =>
  themedDraw.draw(kinds, { seed, replicas }).schedule;
const kindsIn = (schedules) =>
  new Set(schedules.flatMap(({ steps }) => steps.map(({ fault }) => fault.kind)));

it('draws the same runs with each version', () => {
  const digestOf = (version, words, shape) => {
    const strategy = themedDrawOf(version);
    const kinds = parseKinds(strategy, words, shape);
    const drawn = seeds(48).map((seed) => strategy.draw(kinds, { ...shape, seed }).schedule);
    return sha256(JSON.stringify(drawn)).slice(0, 12);
  };
  const digestsOf = (version) => [
    digestOf(version, ['partition,power-off,crash,pause,delay,disk-full,file-truncate'], {
      replicas: 3,
    }),
    digestOf(version, undefined, { replicas: 4, operations: OPERATIONS }),
  ];
  // Stored hunts of these versions are resumed, so these never change.
  expect(digestsOf(2)).toEqual(['6ec71e8e6a0e', 'f0f51aef03df']);
  expect(digestsOf(3)).toEqual(['f55693a3068a', '3b8afbd0130b']);
  expect([DRAWING_VERSION, ...digestsOf(DRAWING_VERSION)]).toMatchInlineSnapshot(`
    [
      4,
      "22a7fbbea50d",
      "59b72eec1ad7",
    ]
  `);
});

it('uses every usual kind, and damages no file and no clock unless asked', () => {
  const used = kindsIn(seeds(4 * CYCLE).map((seed) => draw(seed)));
  expect(used).toEqual(new Set(DEFAULT_KINDS));
  expect([...used].filter((kind) => /clock|file/.test(kind))).toEqual([]);
  const asked = parseKinds(themedDraw, ['default', 'clock,file-truncate']);
  expect([...kindsIn(seeds(48).map((seed) => draw(seed, asked)))]).toEqual(
    expect.arrayContaining(['clock', 'file-truncate']),
  );
});

it('leaves the network alone on a replica that has only clients, unless asked', () => {
  const onNetwork = (words, shape) =>
    parseKinds(themedDraw, words, shape).filter((kind) => traitsOf(kind).actsOnNetwork);
  expect(onNetwork(undefined, { replicas: 1 })).toEqual([]);
  expect(onNetwork(['default,delay'], { replicas: 1 })).toEqual(['delay']);
  expect(onNetwork(undefined, { replicas: 1, helpers: ['lease'] })).toContain('partition');
  expect(onNetwork(undefined, { replicas: 2 })).toContain('partition');
});

it.each([1, 3])('begins every cycle of %i replicas with the simplest run', (replicas) => {
  for (const seed of [1, CYCLE + 1, 80_000 * CYCLE + 1]) {
    const { theme, schedule } = themedDraw.draw(DEFAULT_KINDS, { seed, replicas });
    expect([theme, schedule.steps[0].atMs]).toEqual(['failover', 300]);
  }
});

it.each(DEFAULT_KINDS)('keeps to %s if that is all that it may use', (kind) => {
  const schedules = seeds(CYCLE, 0).map((seed) => draw(seed, [kind]));
  expect(kindsIn(schedules)).toEqual(new Set([kind]));
  expect(schedules.filter(({ steps }) => steps.length === 0)).toEqual([]);
});

it('has overlaps, events and a late power cut of the whole cluster in any few runs', () => {
  for (const first of [1, 500, 2 ** 32 - CYCLE]) {
    const schedules = seeds(CYCLE, first).map((seed) => draw(seed));
    const steps = schedules.flatMap((each) => each.steps);
    const overlapping = schedules.filter(({ steps }) =>
      steps.some(({ atMs }, index) => index > 0 && atMs < dueOf(steps[index - 1])),
    );
    const allOff = schedules.filter(({ steps }) => {
      const { fault, when, forMs } = steps.at(-1);
      return (
        `${fault.kind} ${fault.target} ${when?.event} ${forMs}` === 'power-off all write undefined'
      );
    });
    expect(overlapping.length).toBeGreaterThan(8);
    expect(allOff.length).toBeGreaterThanOrEqual(4);
    expect(new Set(steps.flatMap(({ when }) => when?.event ?? [])).size).toBe(4);
    expect(Math.max(...schedules.map((each) => kindsIn([each]).size))).toBeLessThan(9);
  }
});

it.each([
  { replicas: 1 },
  { replicas: 2, helpers: ['lease'] },
  { replicas: 5, processes: ['meta', 'store'], helpers: ['lease'] },
])('draws schedules that read back from their files, for %j', async (cluster) => {
  const file = join(scratchFolder(), 'schedule.yaml');
  const kinds = parseKinds(themedDraw, ['default', 'clock', 'file-corrupt', 'file-truncate']);
  for (const seed of seeds(24)) {
    const { schedule } = themedDraw.draw(kinds, { ...cluster, seed });
    writeFileSync(file, formatSchedule(schedule));
    expect(await readSchedule(file, cluster), `seed ${seed}`).toEqual(schedule);
  }
});

it("draws faults that the supervisor's real code applies and heals, before the load's time is up", async () => {
  const folder = scratchFolder();
  const refused = [];
  for (const seed of seeds(Number(process.env.HUNT_SEEDS ?? 24))) {
    const supervisor = await fakeSupervisor(3, folder);
    const began = Date.now();
    const clock = () => Date.now() - began;
    const events = new RunEvents(clock);
    const stop = new AbortController();
    setMaxListeners(0, stop.signal);
    let busy = 0;
    let over = false;
    const call = (...words) => (busy++, supervisor.call(...words).finally(() => busy--));
    const fault = {
      inject: (request) => call('inject', { request }),
      heal: ({ id }) => call('heal', { fault: id }),
      finished: ({ id, state }, { signal }) =>
        supervisor.call(state === 'waiting' ? 'landed' : 'outcome', { fault: id }, signal),
      list: () => call('faults'),
    };
    const watch = { lastLeader: 1, members: [1, 2, 3] };
    const setting = { bed: { fault }, replicas: 3, clock, watch, events, context: {} };
    // No point comes here, so a series would reach its cutoff.
    const schedule = { ...draw(seed), cutoffMs: undefined };
    const play = async () => {
      if (discardsData(schedule.steps[0].fault))
        await new SchedulePlayer(setting).playBeforeLoad(schedule, 60_000);
      await new SchedulePlayer(setting).play(schedule, stop.signal, () => stop.abort());
    };
    const playing = play();
    void playing.finally(() => (over = true));
    while (!over) {
      // A call that is still busy after so many ticks waits for the clock.
      for (let ticks = 0; ticks === 0 || (busy > 0 && ticks < 50); ticks++) await tick();
      if (events.isAwaited('leader-change') && clock() % 4000 === 0) {
        watch.lastLeader = (watch.lastLeader % 3) + 1;
        events.emit({ event: 'leader-change', replica: watch.lastLeader });
      }
      if (clock() % 500 === 0) events.emit({ event: 'write', replica: watch.lastLeader });
      vi.advanceTimersByTime(100);
    }
    expect(clock(), `seed ${seed}`).toBeLessThan(schedule.durationMs - 25_000);
    expect([events.faults.length, await supervisor.listed()]).toEqual([schedule.steps.length, []]);
    refused.push(...events.faults.flatMap(({ error }) => (error ? `${seed}: ${error}` : [])));
  }
  expect(refused).toEqual([]);
});

it('varies the load, except for what was given', () => {
  const workload = { variations: { keys: ['1', '8'], size: ['small', 'large'] } };
  const loads = seeds(40).map((seed) =>
    drawLoad(seed, { workload: 'w', rate: 7, options: { size: 'mine' } }, workload, 3),
  );
  const values = (of) => [...new Set(loads.map(of))].sort();
  expect(values(({ clients }) => clients)).toEqual([3, 6, 9]);
  expect(values(({ options }) => options.keys)).toEqual(['1', '8']);
  expect(values(({ rate, options }) => `${rate} ${options.size}`)).toEqual(['7 mine']);
});
