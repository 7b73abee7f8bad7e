import { pairEvents } from '../../../src/checking/history/pair.js';

/*
 * An oracle for `lease` and `lock`, and small histories for it. It runs a sequential service through
 * every order of the calls, and shares no code or method with the checkers.
 */

const pick = (items, random) => items[Math.floor(random() * items.length)];
const upTo = (most, random) => Math.floor(random() * (most + 1));

/**
 * Each call takes effect at one instant, the earliest that its order allows, and what is held may expire
 * before any call. `steps(state, call, now)` lists the states that a call can lead to.
 */
function fits(left, state, now, steps) {
  const required = left.filter(({ outcome }) => outcome === 'ok');
  if (required.length === 0) return true;
  if (required.some(({ completeTime }) => completeTime < now)) return false;
  const expired = { ...state, holder: null };
  if (state.holder !== null && fits(left, expired, Math.max(now, state.until), steps)) return true;
  return left.some((call) => {
    if (call.outcome === 'fail') return false;
    if (required.some(({ completeIndex }) => completeIndex < call.invokeIndex)) return false;
    const at = Math.max(now, call.invokeTime);
    const rest = left.filter((other) => other !== call);
    return steps(state, call, at).some((next) => fits(rest, next, at, steps));
  });
}

/** When a TTL that is asked for by `call` may end. The options are the model's, with a tolerance in ms. */
const expiry = (ttl, call, now, { ttlFrom, clockTolerance = 0 }) =>
  (ttlFrom === 'call' ? call.invokeTime : now) + 0.99 * ttl - clockTolerance - 1e-9;

export function leaseFits(calls, options = {}) {
  return fits(calls, { holder: null }, 0, (state, call, now) => {
    const { f, input, output, outcome } = call;
    if (f === 'grant') return [{ holder: 1, ttl: input, until: expiry(input, call, now, options) }];
    if (outcome === 'ok' && (output === 'alive') !== (state.holder !== null)) return [];
    if (state.holder === null || f === 'observe') return [state];
    if (f === 'revoke') return [{ holder: null }];
    return [{ ...state, until: Math.max(state.until, expiry(state.ttl, call, now, options)) }];
  });
}

/** An acquire of unknown outcome may get any id that the history has, or another between them. */
export function lockFits(calls, options = {}) {
  const named = calls.flatMap(({ f, input, output }) => (f === 'release' ? input : (output ?? [])));
  const ids = [...new Set([...named, typeof named[0] === 'string' ? 'other' : 1.5])];
  const isNew = (id, given) =>
    given.every((old) => (typeof id === 'string' ? id !== old : id > old));
  return fits(calls, { holder: null, given: [] }, 0, (state, call, now) => {
    const { f, input, output, outcome } = call;
    const ok = outcome === 'ok';
    if (f === 'read') return ok && output === state.holder ? [state] : [];
    if (f === 'release') {
      const held = state.holder === input;
      return ok && output !== held ? [] : [held ? { ...state, holder: null } : state];
    }
    const until = expiry(input, call, now, options);
    return (state.holder !== null ? [] : ok ? [output] : ids)
      .filter((id) => isNew(id, state.given))
      .map((id) => ({ holder: id, given: [...state.given, id], until }));
  });
}

/**
 * Calls at whole milliseconds, on a scale so small that many times are equal. `service(now)` executes one
 * and returns `[f, input, output]`, or nothing if it was refused. Equal times are in a random order, or concurrent.
 */
function smallHistory(random, service) {
  const latency = pick([1, 3, 6, 12], random);
  const gap = pick([1, 2, 4], random);
  const concurrent = random() < 0.5;
  const lost = pick([0, 0.2, 0.5], random);
  const events = [];
  for (let process = 0, now = 12, count = 2 + upTo(6, random); process < count; process++) {
    now += upTo(gap, random);
    const [f, input, output, refused] = service(now);
    const type = random() < lost ? 'unknown' : refused ? 'fail' : 'ok';
    const from = now - upTo(latency, random);
    const to = now + upTo(latency, random);
    const [early, late] = concurrent ? [0, 1] : [random(), random()].sort((a, b) => a - b);
    const value = type === 'ok' ? output : undefined;
    events.push({ process, type: 'invoke', f, value: input, time: from, tie: early });
    events.push({ process, type, f, value, time: to, tie: late });
  }
  return pairEvents(events.sort((a, b) => a.time - b.time || a.tie - b.tie));
}

/** A lease that lasts for a random part of its TTL, and sometimes gives a wrong answer. */
export function smallLease(random) {
  const ttl = 1 + upTo(14, random);
  let grantIn = upTo(2, random);
  let until = 0;
  return smallHistory(random, (now) => {
    const f =
      grantIn-- === 0 ? 'grant' : pick(['observe', 'observe', 'keep-alive', 'revoke'], random);
    const alive = f === 'grant' || now < until !== random() < 0.1;
    if (alive && f !== 'observe') until = f === 'revoke' ? 0 : now + ttl * random();
    return f === 'grant'
      ? [f, ttl, null, random() < 0.05]
      : [f, undefined, alive ? 'alive' : 'gone'];
  });
}

/** A lock likewise, with one TTL or several. Without `fenced`, its holders have names. */
export function smallLock(random, fenced) {
  const ttls = Array.from({ length: pick([1, 3], random) }, () => 1 + upTo(11, random));
  const idOf = (number) => (fenced ? number : `name-${number}`);
  const kinds = ['acquire', 'acquire', 'read', 'read', ...pick([[], ['release']], random)];
  let count = 0;
  let until = 0;
  return smallHistory(random, (now) => {
    const f = count === 0 && random() < 0.7 ? 'acquire' : pick(kinds, random);
    const held = now < until;
    const someone = idOf(random() < 0.8 ? count : 1 + upTo(count, random));
    if (f === 'read') return [f, undefined, held !== random() < 0.1 ? someone : null];
    if (f === 'release') {
      until = 0;
      return [f, someone, held !== random() < 0.1];
    }
    const ttl = pick(ttls, random);
    if (held && random() < 0.3) return [f, ttl, undefined, true];
    until = now + ttl * random();
    count++;
    return [f, ttl, fenced && random() < 0.1 ? upTo(count, random) : idOf(count)];
  });
}
