import { createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { listen, portOf } from '../../../src/util/sockets.js';
import { loopbackBed, serve } from '../runs/loopback-bed.js';
import { serveSql } from './fake-dqlite-sql.js';

/*
 * Three fronts on one state in memory, which answer in the words of the real services.
 * real-services.test.ts holds the clients to the services themselves.
 */

const threeOf = (start) => Promise.all([1, 2, 3].map(start));

/** Applies a partition: `state.cutOff` is the replica, and `state.frozen` the data that it keeps. */
function cuttingOff(state, data) {
  return ({ effect }) => {
    Object.assign(state, { cutOff: effect.groups[0][0], frozen: new Map(data) });
    return () => (state.cutOff = undefined);
  };
}

/** A replica that is cut off keeps its old data, and answers only serializable reads. */
export async function fakeEtcd({ ttlShare = 1, refusesCas = () => false } = {}) {
  const data = new Map();
  const leases = new Map();
  const state = { cutOff: undefined, frozen: undefined, answered: 0, staleAnswers: 0 };
  const ok = (reply) => [200, JSON.stringify({ header: {}, ...reply })];
  const noLease = [404, '{"error":"etcdserver: requested lease not found","code":5}'];
  const range = (from, key) => ok(from.has(key) ? { kvs: [{ value: from.get(key) }] } : {});
  const end = (id) => data.delete(leases.get(id).key) + leases.delete(id);
  const renew = (lease) => (lease.until = performance.now() + ttlShare * 1000 * lease.TTL);
  const calls = {
    'kv/range': ({ key }) => range(data, key),
    'kv/put'({ key, value, lease }) {
      if (lease && !leases.has(lease)) return noLease;
      if (lease) leases.get(lease).key = key;
      return data.set(key, value) && ok();
    },
    'kv/deleterange': ({ key }) => ok(data.delete(key) && { deleted: '1' }),
    'kv/txn': ({ compare: [{ key, value }], success: [{ requestPut }] }) =>
      ok(
        !refusesCas() &&
          data.get(key) === value &&
          data.set(key, requestPut.value) && { succeeded: true },
      ),
    'lease/grant': ({ ID, TTL }) => renew(leases.set(ID, { TTL }).get(ID)) && ok(),
    'lease/revoke': ({ ID }) => (leases.has(ID) ? end(ID) && ok() : noLease),
    'lease/keepalive'({ ID }) {
      const TTL = leases.has(ID) ? renew(leases.get(ID)) && String(leases.get(ID).TTL) : undefined;
      return [200, `${JSON.stringify({ result: { header: {}, TTL } })}\n`];
    },
  };
  const ports = await threeOf((id) =>
    serve(({ url }, body) => {
      const request = JSON.parse(body || '{}');
      for (const [lease, { until }] of leases) if (until < performance.now()) end(lease);
      if (id !== state.cutOff) return ++state.answered && calls[url.slice(4)](request);
      if (!request.serializable) return undefined;
      if (state.frozen.get(request.key) !== data.get(request.key)) state.staleAnswers++;
      return range(state.frozen, request.key);
    }),
  );
  const apply = cuttingOff(state, data);
  return Object.assign(loopbackBed({ ports, protocol: 'etcd', apply }), { state });
}

/**
 * Every seventh request gets an error with status 200, a write after it has taken effect. Without
 * `sqlPorts`, it has the HTTP API alone.
 */
export async function fakeDqlite({ sqlPorts } = {}) {
  const data = new Map();
  const state = { answered: 0 };
  const ports = await threeOf(() =>
    serve(({ method, url }, body) => {
      if (method === 'PUT') data.set(url, body);
      if (++state.answered % 7 === 0) return [200, 'Error: driver: bad connection\n'];
      const value = data.get(url) ?? 'Error: sql: no rows in result set';
      return [200, `${method === 'PUT' ? 'done' : value}\n`];
    }),
  );
  const bed = loopbackBed({ ports, otherPorts: { 9000: sqlPorts }, protocol: 'dqlite' });
  return Object.assign(bed, { state });
}

/** A replica that is cut off is a deposed leader: it commits nothing, and reads its old data. */
export async function fakeDeposedDqlite() {
  const data = new Map();
  const state = { cutOff: undefined, frozen: undefined, answered: 0, refused: 0 };
  const read = (id, key) => {
    state.answered++;
    return (id === state.cutOff ? state.frozen : data).get(key);
  };
  const commits = (id) => {
    if (id === state.cutOff) state.refused++;
    return id !== state.cutOff;
  };
  const ports = await threeOf((id) =>
    serve(({ method, url }, body) => {
      const key = url.slice(1);
      if (method === 'GET') return [200, read(id, key) ?? 'Error: sql: no rows in result set'];
      return [200, commits(id) && data.set(key, body) ? 'done' : 'Error: leadership lost'];
    }),
  );
  const sqlPorts = await threeOf((id) =>
    serveSql((sql) => {
      if (sql.startsWith('INSERT') && !commits(id)) throw new Error('leadership lost');
      const key = /^SELECT value FROM model WHERE key = '(.*)'$/.exec(sql)?.[1];
      return key && [read(id, key) ?? []].flat();
    }),
  );
  const apply = cuttingOff(state, data);
  const bed = loopbackBed({ ports, otherPorts: { 9000: sqlPorts }, protocol: 'dqlite', apply });
  return Object.assign(bed, { state });
}

const le = (size, value) => Buffer.from(Array.from({ length: size }, (_, i) => value / 256 ** i));
const optional = (value) => (value ? Buffer.concat([le(1, 1), le(16, value)]) : le(1, 0));

/** Replica 2 is the primary. It commits every tenth command without answering. */
export async function fakeAllocDb({ remembers = true } = {}) {
  const resources = new Map();
  const answers = new Map();
  const state = { answered: 0, lsn: 0 };
  const execute = (tag, subject, holder) => {
    const resource = tag < 4 ? resources.get(subject) : undefined;
    if (tag === 1) return resource ? [3] : resources.set(subject, { state: 1, version: 0 }) && [1];
    const change = (target, fields) => Object.assign(target, fields).version++;
    if (tag === 2) {
      if (resource?.state !== 1) return [resource ? 6 : 5];
      change(resource, { state: 2, holder, reservation: state.lsn });
      return [1, state.lsn];
    }
    const held = [...resources.values()].find(({ reservation }) => reservation === subject);
    if (held?.holder !== holder) return [held ? 17 : 18];
    if (tag === 4 && held.state !== 2) return [16];
    change(held, tag === 4 ? { state: 3 } : { state: 1, reservation: undefined });
    return [1];
  };
  const answer = (request) => {
    if (request[0] === 2) {
      const id = request.readUInt32LE(2);
      if (!resources.has(id)) return le(1, 4);
      const { state, reservation, version } = resources.get(id);
      return Buffer.concat([
        le(1, 3),
        le(16, id),
        le(1, state),
        optional(reservation),
        le(8, version),
      ]);
    }
    const operation = request.readUInt32LE(13);
    if (remembers && answers.has(operation)) return answers.get(operation);
    const lsn = ++state.lsn;
    const holder = request.length > 62 ? request.readUInt32LE(62) : 0;
    const [code, reservation] = execute(request[45], request.readUInt32LE(46), holder);
    const fields = [le(1, 1), le(8, lsn), le(1, code), optional(reservation), le(3, 0)];
    answers.set(operation, Buffer.concat(fields));
    return lsn % 10 === 0 ? '' : answers.get(operation);
  };
  const ports = await threeOf(async (id) => {
    const server = createServer({ allowHalfOpen: true }, async (socket) => {
      const request = await buffer(socket.iterator({ destroyOnReturn: false }));
      state.answered++;
      socket.end(id === 2 ? answer(request) : 'status=error\nmessage=not primary: role=backup\n');
    });
    await listen(server, 0);
    onTestFinished(() => void server.close());
    return portOf(server);
  });
  return Object.assign(loopbackBed({ ports, protocol: 'allocdb' }), { state });
}
