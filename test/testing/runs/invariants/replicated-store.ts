import { join } from 'node:path';
import { execa } from 'execa';
import { readHistory } from '../../../../src/checking/history/read.js';
import { runWorkload } from '../../../../src/testing/runs/run.js';
import { timeoutError } from '../../../../src/util/errors.js';
import { withProfile } from '../../failures/support.js';
import { abortWhen, loopbackBed, serve } from '../loopback-bed.js';

export const DIGEST = 'digest: ask dump {{id}}\n';
export const POSITION = 'position: ask position {{id}}\n';

/** One copy of the state, which applies the log as far as `limit` lets it. */
class Replica {
  data = new Map();
  applied = 0;
  limit = (length) => length;
  /** Changes behind the service's back, which no write undoes. */
  tampered = new Map();
  answers = true;

  constructor(private readonly log) {}

  state() {
    for (const end = this.limit(this.log.length); this.applied < end; this.applied++) {
      const [key, value] = this.log[this.applied];
      this.data.set(key, value);
    }
    return new Map([...this.data, ...this.tampered]);
  }
}

/**
 * A store whose ordinary reads come from its log, so that its history is valid whatever its replicas
 * hold. The profile's `ask dump N` and `ask position N` are answered without a process.
 */
export async function replicatedStore({ replicas: count = 3, profile = '', ...more } = {}) {
  const log = [];
  const latest = new Map();
  const replicas = Array.from({ length: count }, () => new Replica(log));
  const asked = { calls: 0, stale: 0, dump: 0, position: 0 };
  const put = (key, value) => void (log.push([key, value]), latest.set(key, value));
  const answer = (replica) => (request, body) => {
    const [, kind, key] = request.url.split('/');
    asked[kind === 'stale' ? 'stale' : 'calls']++;
    if (request.method === 'PUT') put(key, body);
    if (kind === 'stale' && !replica.answers) return [503, 'not the leader'];
    return [200, JSON.stringify((kind === 'stale' ? replica.state() : latest).get(key) ?? null)];
  };
  const ports = await Promise.all(replicas.map((replica) => serve(answer(replica))));
  const bed = loopbackBed({ ports, ...more });
  bed.reset = async () => {
    bed.resets++;
    latest.clear();
    log.length = 0;
    for (const replica of replicas) Object.assign(replica, { data: new Map(), applied: 0 });
  };
  const { guest } = bed;
  const exec = async (command, { timeout, signal, reject = true } = {}) => {
    const [, what, id] = /^ask (dump|position) '?(\d)/.exec(command.at(-1)) ?? [];
    if (what !== undefined) {
      asked[what]++;
      const replica = replicas[id - 1];
      const state = JSON.stringify([...replica.state()].sort());
      return { exitCode: 0, stdout: what === 'dump' ? state : String(replica.applied), stderr: '' };
    }
    const limit = typeof timeout === 'number' ? timeout : undefined;
    const options = { reject, timeout: limit, cancelSignal: signal, cwd: bed.workspace };
    const result = await execa(command[0], command.slice(1), options);
    if (result.timedOut) throw timeoutError('The command did not end.', '');
    return result;
  };
  bed.guest = (name) => ({ ...guest(name), exec });
  await withProfile(bed, profile);

  /** With `stale`, the workload has stale reads. The quiet time is a quarter of the recovery timeout. */
  const run = async ({ stale = false, markers = true, ...options } = {}) => {
    const start = asked.calls;
    const result = await runWorkload(bed, {
      workload: workloadWith(stale, markers),
      faults: options.schedule ? undefined : ['none'],
      clients: 3,
      rate: 5000,
      recoveryTimeout: '400ms',
      endLoad: options.schedule ? undefined : abortWhen(() => asked.calls > start + 60),
      ...options,
    });
    return { ...result, operations: await readHistory(join(result.folder, 'history.jsonl')) };
  };
  return { bed, log, latest, put, replicas, asked, run };
}

/** Registers r1 and r2 of that store. */
function workloadWith(stale, markers) {
  let values = 0;
  const read = (key, kind = 'kv') => ({
    f: 'read',
    key,
    send: async ({ http }) => JSON.parse((await http({ path: `/${kind}/${key}` })).body),
  });
  const write = (key, value = String(++values)) => ({
    f: 'write',
    key,
    value,
    send: async ({ http }) => void (await http({ method: 'PUT', path: `/kv/${key}`, body: value })),
  });
  const client = ({ random }) => ({
    next: () => (random() < 0.5 ? read : write)(random() < 0.5 ? 'r1' : 'r2'),
    finalRead: (key) => read(key),
    ...(stale && { staleRead: (key) => read(key, 'stale') }),
    ...(markers && { writeMarker: (key) => write(key) }),
  });
  return { name: 'own', check: 'register', start: () => client };
}
