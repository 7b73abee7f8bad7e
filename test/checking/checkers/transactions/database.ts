import { between, pick, seededRandom } from '../../../../src/util/random.js';

/** Random transactions over a few keys at a time. Each key is retired after `perKey` writes. */
export function transactionSource(model, random, { keys = 8, perKey = 32, maxSteps = 4 } = {}) {
  const active = Array.from({ length: keys }, (_, name) => ({ name, writes: 0 }));
  let unused = keys;
  const step = () => {
    const key = pick(active, random);
    if (random() < 0.5) return ['r', key.name, null];
    const write = [model === 'list-append' ? 'append' : 'w', key.name, ++key.writes];
    if (key.writes === perKey) Object.assign(key, { name: unused++, writes: 0 });
    return write;
  };
  return () => Array.from({ length: between(1, maxSteps, random) }, step);
}

/**
 * The events of clients of a multi-version database that keeps to `level` and to nothing stronger.
 * A transaction that times out has committed, will do so late, or never will. With `lag`, a
 * snapshot may be up to that many commits old.
 */
export function simulateDatabase({
  model,
  level,
  seed,
  transactions,
  clients = 10,
  timeouts = 0.02,
  lag = level === 'serializable' ? 3 : 0,
  ...shape
}) {
  const random = seededRandom(seed);
  const nextTransaction = transactionSource(model, random, shape);
  const database = new Database(model, level, () => between(0, lag, random));
  const events = [];
  const calls = new Map();
  const late = [];
  const record = (process, type, value) =>
    events.push({ process, type, f: 'txn', value, time: events.length / 8 });
  for (let started = 0; started < transactions || calls.size > 0;) {
    if (late.length > 0 && random() < 0.02) {
      const { work } = late.splice(random() * late.length, 1)[0];
      while (!work.next().done);
    }
    const process = between(0, clients - 1, random);
    const call = calls.get(process);
    if (!call) {
      if (started++ >= transactions) continue;
      const steps = nextTransaction();
      calls.set(process, { steps, work: database.execute(steps) });
      record(process, 'invoke', steps);
    } else if (random() < timeouts / 4) {
      if (!call.progress?.done && random() < 0.5) late.push(call);
      record(process, 'unknown', call.steps);
      calls.delete(process);
    } else if (call.progress?.done) {
      const answer = call.progress.value;
      record(process, answer ? 'ok' : 'fail', answer ?? call.steps);
      calls.delete(process);
    } else call.progress = call.work.next();
  }
  return events;
}

class Database {
  commits = 0;
  versions = new Map();
  /** The transaction that has written each key and not yet committed. */
  locks = new Map();

  constructor(model, level, lag) {
    Object.assign(this, { model, level, lag });
  }

  /** Pauses where another transaction may run. Returns the answer, or nothing if it aborts. */
  *execute(steps) {
    const { level } = this;
    const readOnly = steps.every(([f]) => f === 'r');
    const mayLag = level === 'snapshot-isolation' || (level === 'serializable' && readOnly);
    let snapshot = Math.max(0, this.commits - (mayLag ? this.lag() : 0));
    const own = new Map();
    const answer = [];
    for (const [f, key, value] of steps) {
      if (level === 'read-committed') {
        yield;
        snapshot = this.commits;
        if (f !== 'r' && (this.locks.get(key) ?? own) !== own) return this.release(own);
        if (f !== 'r') this.locks.set(key, own);
      }
      const held = own.get(key) ?? this.read(key, snapshot);
      if (f !== 'r') own.set(key, f === 'append' ? [...(held ?? []), value] : value);
      answer.push([f, key, f === 'r' ? held : value]);
    }
    if (level === 'snapshot-isolation') {
      yield;
      const overwritten = (key) => this.versions.get(key)?.at(-1).commit > snapshot;
      if ([...own.keys()].some(overwritten)) return undefined;
    }
    const commit = ++this.commits;
    for (const [key, value] of own) {
      if (!this.versions.has(key)) this.versions.set(key, []);
      this.versions.get(key).push({ commit, value });
    }
    this.release(own);
    return answer;
  }

  read(key, snapshot) {
    return this.versions.get(key)?.findLast(({ commit }) => commit <= snapshot)?.value ?? null;
  }

  release(own) {
    for (const key of own.keys()) this.locks.delete(key);
  }
}
