import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { describeFault } from '../../../src/cluster/faults/describe.js';
import { parseFaultRequest } from '../../../src/cluster/faults/request.js';
import { planFault } from '../../../src/cluster/faults/plan.js';
import { resolveTarget } from '../../../src/cluster/faults/targets.js';
import { TestbedError } from '../../../src/util/errors.js';
import { replicaIds } from '../../../src/machines/workspace/topology.js';
import { refusal } from '../../support/bare-host.js';

const three = { replicas: 3, leaders: [2], seed: 1 };
const plan = (request, context = three) => planFault(parseFaultRequest(request), context);
const links = (request, context?) =>
  plan(request, context)
    .links.map(({ from, to }) => `${from}>${to}`)
    .sort()
    .join(' ');
const contexts = (min) =>
  fc.record({ replicas: fc.integer({ min, max: 9 }), leaders: fc.constant([1]), seed: fc.nat() });
const holds = (property) => fc.assert(property, { seed: 1, numRuns: 500 });

describe('targets', () => {
  test.each([
    [2, [2]],
    [' 3, 1,3', [1, 3]],
    [
      ['leader', 1],
      [1, 2],
    ],
    ['Followers', [1, 3]],
    ['all', [1, 2, 3]],
    ['replica-3', [3]],
  ])('%j is %j', (target, ids) => expect(resolveTarget(target, three)).toEqual(ids));

  test('a minority and a majority never overlap, and follow the seed', () => {
    holds(
      fc.property(contexts(3), (context) => {
        const [few, many] = ['minority', 'majority'].map((word) => resolveTarget(word, context));
        expect([few.length * 2 < context.replicas, many.length * 2 > context.replicas]).toEqual([
          true,
          true,
        ]);
        expect(few.filter((id) => many.includes(id))).toEqual([]);
        expect(resolveTarget('minority', { ...context })).toEqual(few);
      }),
    );
    const drawn = Array.from(
      { length: 30 },
      (_, seed) => resolveTarget('random', { ...three, seed })[0],
    );
    expect(new Set(drawn)).toEqual(new Set([1, 2, 3]));
  });

  test('any text gives replicas that exist, or a clear refusal', () => {
    const word = fc.oneof(
      fc.string(),
      fc.integer({ min: -1, max: 10 }).map(String),
      fc.constantFrom('all', 'minority', 'control', 'followers', '__proto__'),
    );
    holds(
      fc.property(fc.array(word, { minLength: 1, maxLength: 3 }), contexts(1), (words, context) => {
        let ids;
        try {
          ids = resolveTarget(words.join(','), context);
        } catch (error) {
          return void expect(error).toBeInstanceOf(TestbedError);
        }
        expect(ids).not.toEqual([]);
        expect(replicaIds(context.replicas)).toEqual(expect.arrayContaining(ids));
      }),
    );
  });

  test('leader needs exactly one', () => {
    expect(() => resolveTarget('leader', { ...three, leaders: [] })).toThrow(
      refusal('fault', 'No replica'),
    );
    expect(() => resolveTarget('followers', { ...three, leaders: [1, 3] })).toThrow(
      refusal('fault', '1 and 3'),
    );
  });
});

describe('links', () => {
  test.each([
    [{ kind: 'partition', groups: [1, '2,3'] }, '1>2 1>3 2>1 3>1'],
    [{ kind: 'partition', groups: ['leader'] }, '1>2 2>1 2>3 3>2'],
    [{ kind: 'partition', groups: [1, 2] }, '1>2 2>1'],
    [{ kind: 'partition', groups: [1, 2, 3], oneWay: true }, '1>2 1>3'],
    [{ kind: 'partition', groups: ['control,1', 2] }, '0>2 1>2 2>0 2>1'],
    [{ kind: 'loss', target: 1, share: '5%' }, '0>1 1>0 1>2 1>3 2>1 3>1'],
    [{ kind: 'delay', target: '1,2', delay: '1s', to: '2,3' }, '1>2 1>3 2>3'],
  ])('%j touches %s', (request, expected) => expect(links(request)).toBe(expected));

  test('in a ring, each replica hears a majority that no other hears', () => {
    holds(
      fc.property(contexts(3), (context) => {
        const cut = links({ kind: 'partition', shape: 'ring' }, context);
        const ids = replicaIds(context.replicas);
        const heard = ids.map((to) => ids.filter((from) => !cut.includes(`${from}>${to}`)));
        expect(heard.every(({ length }) => length * 2 > ids.length && length < ids.length)).toBe(
          true,
        );
        expect(new Set(heard.map(String)).size).toBe(ids.length);
      }),
    );
  });

  test('a bridge leaves one replica uncut, and halves leave none', () => {
    holds(
      fc.property(contexts(3), (context) => {
        const uncut = (shape) =>
          replicaIds(context.replicas).filter(
            (id) => !links({ kind: 'partition', shape }, context).includes(id),
          );
        expect([uncut('bridge').length, uncut('halves').length]).toEqual([1, 0]);
      }),
    );
  });
});

test.each([
  [
    { kind: 'delay', target: 'leader', delay: '0.1s', jitter: 20, to: 'control' },
    'delay 2 100ms --jitter 20ms --to control',
  ],
  [{ kind: 'loss', target: 'followers', share: 0.07 }, 'loss 1,3 7%'],
  [{ kind: 'bandwidth', target: 1, rate: '1500kbit' }, 'bandwidth 1 1.5mbit'],
  [{ kind: 'pause', target: 1, process: true }, 'pause 1 --process'],
  [{ kind: 'cpu-slow', target: 'leader', share: 0.2 }, 'cpu-slow 2 20%'],
  [{ kind: 'clock', target: 1, offset: '-90s' }, 'clock 1 -90s'],
  [{ kind: 'file-truncate', target: 1, path: 'a b', bytes: 2 }, "file-truncate 1 'a b' --bytes 2"],
])('%j is described as %s', (request, description) => {
  const { effect, targets } = plan(request);
  expect(describeFault(effect, targets)).toBe(description);
});

test.each([
  [{ kind: 'partition' }, 'either groups or a shape'],
  [{ kind: 'partition', groups: [1], shape: 'ring' }, 'either groups or a shape'],
  [{ kind: 'partition', groups: ['all'] }, 'nobody on the other side'],
  [{ kind: 'delay', target: 1, delay: '1h' }, 'out of range'],
  [{ kind: 'delay', target: 1, delay: '1s', to: 1 }, 'no link to itself'],
  [{ kind: 'loss', target: 1, share: '0%' }, 'would do nothing'],
  [{ kind: 'loss', target: 1, share: '10' }, 'not a valid percentage'],
  [{ kind: 'bandwidth', target: 1, rate: '5bit' }, 'too low'],
  [{ kind: 'power-off', target: 1, for: '0s' }, 'out of range'],
  [{ kind: 'file-corrupt', target: 1, path: 'a', for: '1s' }, 'cannot be undone'],
  [{ kind: 'disk-slow', target: 1, iops: 0 }, 'iops'],
  [{ kind: 'pause', target: 1, proces: true }, 'proces'],
  [{ kind: 'cpu-slow', target: 1, share: '100%' }, 'out of range'],
  [{ kind: 'cpu-slow', target: 1, share: '0.5%' }, 'out of range'],
  [{ kind: 'flood' }, 'kind'],
])('%j is refused', (request, message) =>
  expect(() => plan(request)).toThrow(refusal('input', message)),
);
