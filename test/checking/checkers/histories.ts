import { seededRandom } from '../../../src/util/random.js';
import { pairEvents } from '../../../src/checking/history/pair.js';

export const BUDGET = { timeMs: 600_000, memoryBytes: 2 ** 30 };

/** Operations from rows of `[from, to, f, input, outcome, output, key]`, each by its own process. */
export function history(...rows) {
  const events = rows.flatMap(([from, to, f, input, type = 'ok', output, key], process) => [
    { process, type: 'invoke', f, key, value: input, time: from },
    { process, type, f, key, value: output, time: to },
  ]);
  return pairEvents(events.sort((a, b) => a.time - b.time));
}

export const pick = (items, random) => items[Math.floor(random() * items.length)];

/**
 * The events of concurrent clients of a service that executes one request at a time. Some requests
 * are refused, and some time out: those have taken effect, will do so late, or never will.
 *
 * `makeService(random)` gives `request(time)`, which returns `{ f, key, value }`, and
 * `execute(request, time)`, which returns `{ type, value }`. `learn(request, completion)` is optional.
 */
export const simulate = (makeService, options) => [...simulatedEvents(makeService, options)];

/** As `simulate`, one event at a time. */
export function* simulatedEvents(makeService, { seed, operations, clients = 5, timeouts = 0.1 }) {
  const random = seededRandom(seed);
  const service = makeService(random);
  const calls = new Map();
  const late = [];
  const complete = (process, completion, time) => {
    const { request } = calls.get(process);
    service.learn?.(request, completion);
    calls.delete(process);
    return { process, f: request.f, key: request.key, ...completion, time };
  };
  for (let started = 0, time = 0; started < operations || calls.size > 0; time += random() * 4) {
    if (late.length > 0 && random() < 0.02) {
      service.execute(late.splice(random() * late.length, 1)[0], time);
    }
    const process = Math.floor(random() * clients);
    const call = calls.get(process);
    if (!call) {
      if (started++ >= operations) continue;
      const request = service.request(time);
      calls.set(process, { request });
      yield { process, type: 'invoke', ...request, time };
    } else if (random() < timeouts / 2) {
      if (!call.answer && random() < 0.5) late.push(call.request);
      yield complete(process, { type: 'unknown', error: 'timed out' }, time);
    } else if (call.answer) yield complete(process, call.answer, time);
    else if (random() < 0.02) yield complete(process, { type: 'fail', error: 'refused' }, time);
    else call.answer = service.execute(call.request, time);
  }
}

/** Registers, a few at a time, that each take `perKey` requests. `stale` reads miss the last write. */
export const registers =
  ({ values = Infinity, perKey = Infinity, stale = 0 } = {}) =>
  (random) => {
    const current = new Map();
    const previous = new Map();
    let count = 0;
    const fresh = () => (values === Infinity ? count : Math.floor(random() * values));
    return {
      request() {
        const key = `k${Math.floor(count++ / perKey + (perKey === Infinity ? 0 : random() * 3))}`;
        const f = pick(['read', 'read', 'write', 'cas'], random);
        if (f === 'read') return { f, key };
        return { f, key, value: f === 'write' ? fresh() : [current.get(key) ?? null, fresh()] };
      },
      execute({ f, key, value }) {
        const held = current.get(key) ?? null;
        if (f === 'read') {
          return { type: 'ok', value: random() < stale ? (previous.get(key) ?? null) : held };
        }
        if (f === 'cas' && value[0] !== held) return { type: 'fail' };
        previous.set(key, held);
        current.set(key, f === 'cas' ? value[1] : value);
        return { type: 'ok' };
      },
    };
  };

export function registerStep(state, { f, input, output, outcome }) {
  if (f === 'write') return input;
  if (f === 'cas' && output === false && outcome === 'ok')
    return input[0] === state ? undefined : state;
  if (f === 'cas') return input[0] === state ? input[1] : undefined;
  return outcome !== 'ok' || output === state ? state : undefined;
}

/** Whether any order of the operations fits, by trying them all. It shares no code with the search. */
export function bruteForce(operations, state, step) {
  const left = operations.filter(({ outcome }) => outcome !== 'fail');
  const required = left.filter(({ outcome }) => outcome === 'ok');
  if (required.length === 0) return true;
  return left.some((next) => {
    if (required.some((other) => other.completeIndex < next.invokeIndex)) return false;
    const after = step(state, next);
    const rest = left.filter((other) => other !== next);
    return after !== undefined && bruteForce(rest, after, step);
  });
}

/** Up to `most` operations at random times, from `draw(random)`, which returns `[f, input, output]`. */
export function randomHistory(random, most, draw) {
  const rows = Array.from({ length: 2 + Math.floor(random() * (most - 1)) }, () => {
    const from = Math.floor(random() * 20);
    const [f, input, output] = draw(random);
    const outcome = pick(['ok', 'ok', 'ok', 'ok', 'unknown', 'unknown', 'fail'], random);
    return [from, from + Math.floor(random() * 8) + 0.5, f, input, outcome, output];
  });
  return history(...rows);
}

/**
 * Compares a checker with an oracle on seeded histories. The checker may say `unknown` only of a
 * history that the oracle accepts. Returns how often each verdict and each anomaly came up.
 */
export async function compare({ runs, generate, check, accepts, inspect }) {
  const seen = {};
  for (let seed = 0; seed < runs; seed++) {
    const operations = generate(seededRandom(seed), seed);
    const { verdict, violations } = await check(operations, BUDGET);
    if ((verdict !== 'invalid') !== accepts(operations)) {
      throw new Error(`Seed ${seed} is not ${verdict}: ${JSON.stringify(operations)}`);
    }
    for (const each of violations) inspect?.(each, operations);
    for (const name of [verdict, ...violations.flatMap(({ anomaly }) => anomaly ?? [])]) {
      seen[name] = (seen[name] ?? 0) + 1;
    }
  }
  return seen;
}

/** The names that came up fewer than `least` times, so that a comparison proved little of them. */
export const rare = (seen, least, ...names) =>
  ['valid', 'invalid', ...names].filter((name) => !(seen[name] >= least));

export const processesOf = ({ operations }) => operations.map(({ process }) => process);
