import { expect, test } from 'vitest';
import { describeFault } from '../../../src/cluster/faults/describe.js';
import { parseFaultRequest } from '../../../src/cluster/faults/request.js';
import { planFault } from '../../../src/cluster/faults/plan.js';
import { Link } from '../../../src/machines/network/link.js';
import { findStopped } from '../../../src/testing/failures/stopped.js';
import { sequentialDraw } from '../../../src/testing/schedules/draw/sequential.js';
import { processLogFilter } from '../../../src/machines/workspace/service-log.js';

const names = { processes: ['store', 'gate'], helpers: ['locks'] };
const context = { replicas: 3, leaders: [2], seed: 1, ...names };
const plan = (request, more?) => planFault(parseFaultRequest(request), { ...context, ...more });
const described = (request) => describeFault(plan(request).effect, plan(request).targets);

test.each([
  [{ kind: 'crash', target: 'leader', only: 'store' }, 'crash 2 --only store'],
  [{ kind: 'pause', target: 'control', only: 'locks' }, 'pause control --only locks'],
  [{ kind: 'partition', groups: ['helpers'] }, 'partition helpers 1,2,3'],
  [{ kind: 'partition', groups: ['leader', 'others,helpers'] }, 'partition 2 helpers,1,3'],
])('%j is %s', (request, words) => expect(described(request)).toBe(words));

test.each([
  [{ kind: 'crash', target: 1, only: 'locks' }, {}, 'replica-1 has no process "locks"'],
  [{ kind: 'pause', target: 'control', only: 'store' }, {}, 'control has no helper "store"'],
  [{ kind: 'crash', target: 'control' }, {}, 'unless --only names a helper'],
  [{ kind: 'loss', target: 'helpers', share: '1%' }, {}, 'Only a partition'],
  [{ kind: 'partition', groups: ['helpers', 1] }, { helpers: [] }, 'has no "helpers"'],
  [{ kind: 'partition', groups: ['helpers', 'control'] }, {}, 'two groups at once'],
  [{ kind: 'partition', groups: ['all', 'others'] }, {}, 'nobody on the other side'],
])('%j is refused', (request, more, message) => expect(() => plan(request, more)).toThrow(message));

test('a cut from the helpers drops their packets, and not those of the clients', () => {
  const { links } = plan({ kind: 'partition', groups: ['helpers', 1] });
  const passes = (from, source, destination) => {
    let passed = false;
    const link = new Link({ add: () => (passed = true), flush: () => undefined });
    link.setRules(links.filter((rule) => rule.from === from));
    const frame = Buffer.alloc(64);
    frame.writeUInt16BE(0x0800, 16);
    frame.set([172, 31, 1, source, 172, 31, 1, destination], 30);
    link.send(frame, 0, frame.length);
    return passed;
  };
  expect([passes(0, 9, 11), passes(1, 11, 9)]).toEqual([false, false]);
  expect([passes(0, 10, 11), passes(1, 11, 10)]).toEqual([true, true]);
});

test('schedules draw each process, the whole service, and cuts from the helpers', () => {
  const frame = { replicas: 3, seed: 1, durationMs: 3_000_000, ...names };
  const { steps } = sequentialDraw.draw(['partition', 'crash', 'pause'], frame).schedule;
  const drawn = steps.map(({ fault }) => described(fault).replace(/[\d,]+/g, 'N'));
  expect(drawn).toEqual(
    expect.arrayContaining([
      'crash N',
      'crash N --only store',
      'crash N --only gate',
      'pause N --process',
      'pause N --only store',
      'pause N --only gate',
      'partition N N',
      'partition helpers N',
      'partition N helpersN',
    ]),
  );
});

test('the crash of one process does not explain the exit of another', () => {
  const samples = [0, 2000, 4000].map((timeMs) => ({
    timeMs,
    running: [1],
    stopped: [],
    final: false,
    processes: [{ guest: 1, name: 'gate', running: timeMs === 0 }],
  }));
  const exits = (only) =>
    findStopped(
      samples,
      [{ kind: 'crash', label: 'it', targets: [1], only, startMs: 1000, endMs: 9000 }],
      1,
    );
  expect(exits('store')).toMatchObject([{ name: 'service-exited', process: 'gate' }]);
  expect([...exits('gate'), ...exits(undefined)]).toEqual([]);
});

test("a process's log is the same wherever its chunks are cut", () => {
  const log = Buffer.from('--- testbed: boot at T ---\n[a]:é [b]:x\n[ab]:no\nsetup\n[a]:\n');
  for (let cut = 0; cut < log.length; cut++) {
    const kept = [log.subarray(0, cut), log.subarray(cut)].map(processLogFilter('a'));
    expect(Buffer.concat(kept).toString()).toBe('--- testbed: boot at T ---\né [b]:x\n\n');
  }
});
