import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { RunEvents } from '../../../src/testing/events/stream.js';
import { ClusterWatch } from '../../../src/testing/events/cluster-watch.js';
import { TestbedError } from '../../../src/util/errors.js';
import { findIdleRefusals } from '../../../src/testing/failures/refusals.js';
import { after, play } from './play.js';

vi.mock('../../../src/util/wait.js', async (original) => ({
  ...(await original()),
  ...(await import('./fake-sleep.js')),
}));
beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

const crash = (at, length, target = 1) => ({
  atMs: 1000 * at,
  forMs: length && 1000 * length,
  fault: { kind: 'crash', target },
});

const applied = ({ faults }) => faults.filter((each) => each.applied).length;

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
  const { bed, events } = await play([crash(58, 1)], {
    apply: () => after(5).then(() => () => {}),
  });
  expect([events.faults.length, applied(events), bed.inForce.size]).toEqual([1, 0, 0]);
});

it('waits for an election, but not for ever', async () => {
  const leaders = () => (Date.now() >= 25_000 ? [2] : []);
  const { events, spans } = await play([crash(1, 4, 'leader'), crash(20, 4, 'leader')], {
    leaders,
  });
  expect(spans.join(' ')).toBe('1,11 25,29');
  expect(events.faults).toMatchObject([
    { label: 'crash leader', error: 'No replica says that it leads.' },
    { label: 'crash 2' },
  ]);
  expect(applied(events)).toBe(1);
});

it('takes any replica for the leader of a service that has none', async () => {
  const { events } = await play([crash(1, 4, 'leader')], { leaders: () => [], leaderless: true });
  expect(events.faults[0].label).toMatch(/^crash [123]$/);
});

it('has faults heal themselves if the run is killed, except those that cannot be undone', async () => {
  const damage = { atMs: 9000, fault: { kind: 'file-corrupt', target: 1, path: 'wal', seed: 5 } };
  const { requests } = await play([crash(1, 4), damage]);
  expect(requests).toEqual([
    { kind: 'crash', target: 1, for: 64_000, seed: expect.any(Number) },
    damage.fault,
  ]);
});

it('targets one follower, or at all of them', async () => {
  const { labels } = await play([crash(1, 1, 'last-follower'), crash(3, 1, 'last-followers')]);
  expect(labels).toEqual(['crash 2', 'crash 2,3']);
});

describe('a step that waits for an event', () => {
  const write = { event: 'write', replica: 3 };

  it('takes the first after its time, targets its replica, and delays no other step', async () => {
    const steps = [
      { ...crash(5, 2, 'that'), when: { event: 'write', delayMs: 1000 } },
      crash(8, 1),
    ];
    const { spans, labels, events } = await play(steps, { happen: { 4: write, 20: write } });
    expect([spans.join(' '), labels]).toEqual(['8,9 21,23', ['crash 1', 'crash 3']]);
    expect(events.faults[1]).toMatchObject({ step: 0, event: 'write' });
  });

  it('takes only a line that matches', async () => {
    const when = { event: 'log', pattern: '^saved \\d' };
    const line = (line, replica) => ({ event: 'log', line, replica });
    const happen = { 2: line('not saved 1', 1), 3: write, 4: line('saved 2', 2) };
    const { spans, labels } = await play([{ ...crash(1, 1, 'all-but-that'), when }], { happen });
    expect([spans.join(), labels]).toEqual(['4,5', ['crash 1,3']]);
  });

  it('sees the restart that a heal brings', async () => {
    const again = { ...crash(1, 1, 'that'), when: { event: 'restart' } };
    const { spans, labels } = await play([crash(1, 2, 2), again], { apply: () => () => after(5) });
    expect([spans.join(' '), labels]).toEqual(['1,8 8,14', ['crash 2', 'crash 2']]);
  });

  it('goes ahead without it after `within`, and is otherwise recorded as not applied', async () => {
    const { spans, events } = await play([
      { ...crash(1, 1), when: { event: 'write', withinMs: 5000 } },
      { ...crash(2, 1), when: { event: 'leader-change' } },
    ]);
    expect(spans.join(' ')).toBe('6,7 60,60');
    expect(events.faults).toMatchObject([
      { applied: true, event: undefined },
      { applied: false, error: expect.stringContaining('waited for its event, leader-change') },
    ]);
  });

  it.each([
    [{ 4: { event: 'leader-change', replica: 2 } }, '1,6 7,10 8,9 12,13'],
    [{}, '1,16 17,20 18,19 22,23'],
  ])('is healed by `until` or `for`, and later steps move up', async (happen, expected) => {
    const until = { event: 'leader-change', delayMs: 2000 };
    const steps = [{ ...crash(1, 15), until }, crash(17, 3), crash(18, 1, 2), crash(22, 1)];
    expect((await play(steps, { happen })).spans.join(' ')).toBe(expected);
  });
});

it('counts from the first write, if there is a warm-up', async () => {
  const steps = [crash(1, 2), crash(5, 1)];
  const happen = { 3: { event: 'write' } };
  expect((await play(steps, { warmUpMs: 5000, happen })).spans.join(' ')).toBe('4,6 8,9');
});

it('waits no longer for a first write than the warm-up lasts', async () => {
  expect((await play([crash(1, 2)], { warmUpMs: 5000 })).spans.join(' ')).toBe('6,8');
});

it('ends the load a tail after the first write that follows the last heal', async () => {
  const happen = { 2: { event: 'write' }, 9: { event: 'write' } };
  expect((await play([crash(1, 4)], { tailMs: 2000, happen })).endedAt).toBe(11);
});

it('begins no new group of steps after a cutoff, and then waits for a write', async () => {
  const steps = [crash(1, 4), crash(8, 4), crash(11, 2, 2), crash(14, 4)];
  const times = { cutoffMs: 10_000, tailMs: 2000 };
  const written = await play(steps, { ...times, happen: { 20: { event: 'write', replica: 1 } } });
  expect([written.spans.join(' '), written.endedAt]).toEqual(['1,5 8,12 11,13', 22]);
  expect(written.bed.warnings()).toEqual([]);
});

it('waits only 30 s for that write if there is a cutoff', async () => {
  expect((await play([crash(1, 4)], { cutoffMs: 10_000, tailMs: 2000 })).endedAt).toBe(37);
});

it('ends it without a write where a fault is to last until then', async () => {
  const { endedAt, spans } = await play([crash(1, 4), crash(6, undefined, 'all')], {
    tailMs: 1000,
  });
  expect([endedAt, spans.join(' ')]).toEqual([7, '1,5 6,7']);
});

it('keeps the time between overlapping steps after a slow heal', async () => {
  const steps = [crash(1, 1), crash(3, 5, 2), crash(5, 1, 'all-but-that')];
  const { spans, labels } = await play(steps, { apply: () => () => after(10) });
  expect([spans.join(' '), labels[2]]).toEqual(['1,12 13,28 15,26', 'crash 1,3']);
});

it('records which replica `that` stood for', async () => {
  const steps = [crash(1, 1, 'last-follower'), crash(3, 1, 'all-but-that')];
  expect((await play(steps)).events.faults.map(({ that }) => that)).toEqual([undefined, 2]);
});

it('heals a fault inside a guest once that has power again, and counts it until then', async () => {
  let off = false;
  const apply = ({ effect: { kind } }) => {
    off ||= kind === 'power-off';
    return () => {
      if (kind === 'power-off') off = false;
      else if (off) throw new Error('It is off.');
    };
  };
  const step = (at, length, kind) => ({ ...crash(at, length), fault: { kind, target: 1 } });
  const { bed, spans } = await play([step(1, 2, 'isolate'), step(2, 20, 'power-off')], { apply });
  expect([spans.join(' '), bed.warnings(), bed.inForce.size]).toEqual(['1,22 2,22', [], 0]);
});

it('begins no fault in the middle of a failover', async () => {
  const operator = { leaderLost: () => after(10), healed: async () => {} };
  const { spans } = await play([crash(1, 20), crash(2, 1, 2)], { operator });
  expect(spans.join(' ')).toBe('1,21 11,12');
});

it('takes a new claim for a change of leader, and not that of a former leader which resumes', async () => {
  const [lead, follow] = [true, false].map((leader) => ({ phase: 'ready', leader }));
  const paused = { phase: 'paused', leader: false };
  const samples = [
    [lead, follow],
    [paused, follow],
    [paused, lead],
    [lead, lead],
    [follow, lead],
    [lead, lead],
  ];
  const conditions = async () => samples.shift().map((each, index) => ({ ...each, id: index + 1 }));
  const events = new RunEvents(Date.now);
  const watch = new ClusterWatch({ conditions }, Date.now, events);
  await vi.advanceTimersByTimeAsync(11_000);
  await Promise.all([watch.stop(false), vi.runAllTimersAsync()]);
  expect(events.all('leader-change')).toEqual(
    [2, 1].map((replica) => ({ event: 'leader-change', replica, timeMs: expect.any(Number) })),
  );
});

describe('an operation', () => {
  const action = (at, length?) => ({
    ...crash(at, length),
    fault: { kind: 'action', name: 'compact', target: 2 },
  });
  const refusing = () => Promise.reject(new TestbedError('fault', 'not now', ''));

  it('delays later steps until it is done, but no longer than its `for`', async () => {
    const steps = [action(1, 20), crash(2, 1, 'that'), crash(22, 1)];
    const quick = await play(steps, { perform: () => after(5) });
    expect([quick.spans.join(' '), quick.labels[1]]).toEqual(['1,6 2,3 7,8', 'crash 2']);
    const slow = await play(steps, { perform: () => after(30) });
    expect(slow.spans.map(([start, end]) => end - start)).toEqual([30, 1, 1]);
    expect(slow.spans[2][0]).toBeLessThan(slow.spans[0][1]);
  });

  it('delays no step without a `for`, and the tail waits for it', async () => {
    const { spans, endedAt } = await play([action(1), crash(3, 1)], {
      perform: () => after(10),
      tailMs: 1000,
      happen: { 5: { event: 'write' }, 12: { event: 'write' } },
    });
    expect([spans.join(' '), endedAt]).toEqual(['1,11 3,4', 13]);
  });

  it('that is refused warns of nothing, and casts doubt only if no fault explains that', async () => {
    const idle = await play([action(1, 5)], { perform: refusing });
    expect(idle.events.faults).toMatchObject([{ name: 'compact', refused: 'not now' }]);
    expect(idle.bed.warnings()).toEqual([]);
    expect(findIdleRefusals(idle.events.faults)).toMatchObject([{ type: 'doubt' }]);
    const explained = await play([crash(1, 5), action(2, 5)], { perform: refusing });
    expect(findIdleRefusals(explained.events.faults)).toEqual([]);
  });

  it('that never ends is recorded as not done', async () => {
    const { events } = await play([action(1, 5)], { perform: () => new Promise(() => {}) });
    expect(events.faults).toMatchObject([{ refused: 'action compact 2 did not finish.' }]);
  });
});
