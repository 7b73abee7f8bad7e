// ORDER_SEEDS sets how many histories each comparison with brute force tries.
import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { checkHistory } from '../../../src/checking/checkers/models.js';
import { HEADER } from '../../../src/checking/history/json.js';
import { pairEvents } from '../../../src/checking/history/pair.js';
import { pick, seededRandom, shuffled } from '../../../src/util/random.js';
import { registers, registerStep, simulate } from '../checkers/histories.js';
import { check, eventsOf, jsonLines, read, saved, textOf, verdictOf } from './files.js';

const SEEDS = Number(process.env.ORDER_SEEDS ?? 250);
const BY_TIME = { order: 'time' };

/** Rows of `[process, from, to, f, input, output, type]`. */
const timed = (...rows) =>
  rows.flatMap(([process, from, to, f, input, output, type = 'ok']) => [
    { process, type: 'invoke', f, value: input, time: from },
    { process, type, f, value: output, time: to },
  ]);
const byProcess = (events) => events.toSorted((a, b) => a.process - b.process);
const byTime = (events) => events.toSorted((a, b) => a.time - b.time);

test('equal times are concurrent, and a verdict by the lines advises that', async () => {
  expect(await check(textOf('ties-min.jsonl'))).toMatchObject({
    verdict: 'invalid',
    warnings: [expect.stringContaining('--order time')],
  });
  expect(await verdictOf(textOf('ties-min.jsonl'), 'register', BY_TIME)).toBe('valid');
});

test.each([
  ['joined', eventsOf('per-client-stale.jsonl')],
  ['reversed', eventsOf('per-client-stale.jsonl').reverse()],
  [
    'joined with their headers',
    [HEADER, ...eventsOf('per-client-stale.jsonl').toSpliced(2, 0, HEADER)],
  ],
])('logs that were %s are refused with that advice, and are then checked', async (_, events) => {
  await expect(check(events)).rejects.toMatchObject({
    hint: expect.stringContaining('--order time'),
  });
  expect(await verdictOf(events, 'register', BY_TIME)).toBe('invalid');
});

test.each([0, 1, 2])(
  'process %d keeps its own order at a time that others share',
  async (stale) => {
    const rows = [0, 1, 2].flatMap((process) =>
      process === stale
        ? [
            [process, 1, 5, 'write', 1],
            [process, 5, 6, 'read', undefined, null],
          ]
        : [
            [process, 1, 5, 'read', undefined, null],
            [process, 5, 6, 'read', undefined, null],
          ],
    );
    expect(await verdictOf(timed(...rows), 'register', BY_TIME)).toBe('invalid');
    expect(await verdictOf(timed(...rows).reverse(), 'register', BY_TIME)).toBe('invalid');
  },
);

test('completions that could belong to either of two calls make both unknown', async () => {
  const events = timed([0, 1, 5, 'cas', [1, 2], true], [0, 5, 5, 'cas', [3, 4], false]);
  const outcomes = async (lines) => {
    const warnings = [];
    const operations = await read(lines, { ...BY_TIME, onWarning: (each) => warnings.push(each) });
    return [...operations.map(({ output, outcome }) => output ?? outcome), ...warnings];
  };
  expect(await outcomes(events)).toEqual([true, false]);
  expect(await outcomes(events.toReversed())).toEqual([
    'unknown',
    'unknown',
    expect.stringContaining('2 calls'),
  ]);
});

test.each([
  [textOf('stale-read.jsonl'), /line 1: it has no time/],
  [textOf('cut-log.txt'), /line 1: it has no time/],
  [timed([0, 1, 5, 'read'], [0, 2, 6, 'read']), /line 3: process 0 invokes a read before/],
  [timed([0, 5, 4, 'read']), /line 2: process 0 completes a read that it did not invoke/],
])('refuses events that times cannot order (%#)', async (content, message) => {
  await expect(read(content, BY_TIME)).rejects.toThrow(message);
});

test("a correct service's logs in whole milliseconds are valid, though not by their sorted lines", async () => {
  const byLines = [];
  for (let seed = 1; seed <= 5; seed++) {
    const events = simulate(registers({ perKey: 60 }), { seed, operations: 600 }).map((event) => ({
      ...event,
      time: Math.floor(event.time / 12),
    }));
    const joined = byProcess(events);
    byLines.push(await verdictOf(byTime(joined)));
    for (const lines of [joined, byTime(joined), shuffled(events, seededRandom(seed))]) {
      expect(await verdictOf(lines, 'register', BY_TIME)).toBe('valid');
    }
  }
  expect(byLines).toContain('invalid');
});

/** Whether some order fits in which `precedes` is kept. It knows times only, and no indexes. */
function fits(operations, state, step, precedes) {
  const required = operations.filter(({ outcome }) => outcome === 'ok');
  if (required.length === 0) return true;
  return operations.some((next) => {
    if (next.outcome === 'fail' || required.some((other) => precedes(other, next))) return false;
    const after = step(state, next);
    return (
      after !== undefined &&
      fits(
        operations.filter((each) => each !== next),
        after,
        step,
        precedes,
      )
    );
  });
}

const transactionStep = (store, { input, output, outcome }) => {
  const next = { ...store };
  for (const [f, key, value] of outcome === 'ok' ? output : input) {
    if (f === 'w') next[key] = value;
    else if (f === 'append') next[key] = [...(next[key] ?? []), value];
    else if (outcome === 'ok' && `${next[key] ?? ''}` !== `${value ?? ''}`) return undefined;
  }
  return next;
};
const transactions = (write, answer) => (random, count) => {
  const key = pick(['x', 'x', 'y'], random);
  if (random() < 0.5) return ['txn', [[write, key, count]], [[write, key, count]]];
  return ['txn', [['r', key, null]], (store) => [['r', key, answer(store[key])]]];
};

/** Each draws `[f, input, output]`. An output that is a function is given a recent state. */
const MODELS = {
  register: {
    initial: null,
    step: registerStep,
    draw: (random) =>
      pick(
        [
          ['write', pick([1, 2, 3], random)],
          ['cas', [1, 2]],
          ['read', undefined, (held) => held],
          ['read', undefined, (held) => held],
        ],
        random,
      ),
  },
  set: {
    initial: false,
    step: (present, { f, output, outcome }) =>
      f !== 'read'
        ? f === 'add'
        : outcome !== 'ok' || output.includes(1) === present
          ? present
          : undefined,
    draw: (random) =>
      pick(
        [
          ['add', 1],
          ['remove', 1],
          ['read', undefined, (present) => (present ? [1] : [])],
        ],
        random,
      ),
  },
  // With one add, the counter's bounds are as strict as linearizability.
  counter: {
    initial: 0,
    step: (count, { f, input, output, outcome }) =>
      f === 'add' ? count + input : outcome !== 'ok' || output === count ? count : undefined,
    draw: (random, count) =>
      count === 2
        ? ['add', 1]
        : ['read', undefined, (held) => (count > 4 && random() < 0.1 ? 0 : held)],
  },
  mutex: {
    initial: false,
    step: (held, { f }) => (held === (f === 'acquire') ? undefined : !held),
    draw: (_, count) => [count % 2 === 1 ? 'acquire' : 'release'],
  },
  'list-append': {
    initial: {},
    step: transactionStep,
    draw: transactions('append', (list) => list ?? []),
  },
  'rw-register': {
    initial: {},
    step: transactionStep,
    draw: transactions('w', (value) => value ?? null),
  },
};

/** The logs of three clients, one after another, within a few whole milliseconds. */
function randomLogs({ initial, step, draw }, random) {
  const clocks = [0, 0, 0];
  const states = [initial];
  const rows = Array.from({ length: 4 + Math.floor(random() * 4) }, (_, index) => {
    const process = pick([0, 1, 2], random);
    const from = clocks[process] + pick([0, 0, 1], random);
    clocks[process] = from + pick([0, 1, 1, 2], random);
    const [f, input, answer] = draw(random, index + 1);
    const output = typeof answer === 'function' ? answer(pick(states.slice(-2), random)) : answer;
    const outcome = pick([...Array(8).fill('ok'), 'unknown', 'fail'], random);
    states.push(step(states.at(-1), { f, input, output, outcome }) ?? states.at(-1));
    return [
      process,
      from,
      clocks[process],
      f,
      input,
      outcome === 'ok' ? output : undefined,
      outcome,
    ];
  });
  return byProcess(timed(...rows));
}

describe.each(Object.entries(MODELS))('%s with many equal times', (model, definition) => {
  test('agrees with brute force', async () => {
    const { initial, step } = definition;
    const path = saved('');
    const isInvalid = async (events) => {
      writeFileSync(path, jsonLines(events));
      return (await checkHistory({ path, model, ...BY_TIME })).verdict === 'invalid';
    };
    const seen = { valid: 0, invalid: 0, onlyByTies: 0, onlyByOwnOrder: 0 };
    for (let seed = 0; seed < SEEDS; seed++) {
      const random = seededRandom(seed);
      const events = randomLogs(definition, random);
      const operations = pairEvents(events);
      const byTimes = (a, b) => a.completeTime < b.invokeTime;
      const byOwnOrder = (processes) => (a, b) =>
        byTimes(a, b) ||
        (a.process === b.process && processes.includes(a.process) && a.invokeIndex < b.invokeIndex);
      const accepts = (precedes) => fits(operations, initial, step, precedes);
      const invalid = await isInvalid(events);
      if (accepts(byOwnOrder([0, 1, 2]))) {
        expect([invalid, await isInvalid(shuffled(events, random))], `seed ${seed}`).toEqual([
          false,
          false,
        ]);
        seen.valid++;
        const sorted = pairEvents(byTime(events));
        seen.onlyByTies += Number(
          !fits(sorted, initial, step, (a, b) => a.completeIndex < b.invokeIndex),
        );
      } else if ([0, 1, 2].some((process) => !accepts(byOwnOrder([process])))) {
        expect(invalid, `seed ${seed}`).toBe(true);
        seen.invalid++;
        seen.onlyByOwnOrder += Number(accepts(byTimes));
      }
    }
    expect(Object.entries(seen).filter(([, count]) => count < 3)).toEqual([]);
  });
});
