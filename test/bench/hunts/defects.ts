// Real defects. `buggy` and `fixed` name folders of DEFECTS_DIR, which hold the service's binaries.
// `hunt` is told nothing but the workload. Only `isBug` knows the defect, and tells it by its evidence.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageFile } from '../../../src/util/locations.js';

/** Each file of the folder is one of the profile's binaries. */
const service =
  (profile, settings = {}) =>
  (folder) => ({
    profile,
    ...settings,
    binaries: Object.fromEntries(readdirSync(folder).map((name) => [name, join(folder, name)])),
  });
const example = (name, settings?) =>
  service(packageFile('examples', name, 'profile.yaml'), settings);

const textOf = ({ message, said, evidence }) => [message, said, ...evidence].join('\n');
const says = (pattern) => (failure) => pattern.test(textOf(failure));
const logsOf = ({ folder, replicas }) =>
  Array.from({ length: replicas }, (_, index) =>
    readFileSync(join(folder, 'logs', `replica-${index + 1}.log`), 'utf8'),
  );
const logged = (run, pattern) => logsOf(run).some((log) => pattern.test(log));
const isOldValue = ({ name }) => /^(lost-|stale-|conflicting-reads)/.test(name);
const stopped = ({ kind }) => kind === 'crash' || kind === 'power-off';

/** How many revisions the one member of etcd that differs is ahead of the two that agree. */
function revisionsAhead({ name, replica, evidence }) {
  if (name !== 'replicas-diverged' || replica === undefined) return 0;
  const revisions = evidence.map((line) => Number(/revision=(\d+)/.exec(line)?.[1]));
  const [least, middle, most] = revisions.toSorted((a, b) => a - b);
  return least + most - 2 * middle;
}

/** Whether the replica that differs was stopped during a `defragment`, or within a second of one. */
const wasStoppedInDefragment = ({ replica }, { faults }) => {
  const own = faults.filter(({ targets }) => targets.includes(replica));
  const isIn = (action) => (fault) =>
    stopped(fault) && action.triedMs <= fault.startMs && fault.triedMs <= action.endMs + 1000;
  return own.some((action) => action.name === 'defragment' && own.some(isIn(action)));
};

/** A read just after a majority was restarted misses a write that later reads have again. */
const isStaleAfterRestart = ({ name, timeMs }, { faults }) =>
  name.startsWith('stale-') &&
  faults.some(
    (fault) =>
      stopped(fault) &&
      fault.targets.length > 1 &&
      fault.startMs < timeMs &&
      timeMs < fault.endMs + 15_000,
  );

/** The replica crashed during a `transfer` of its leadership, or within a second of one. */
const crashedInTransfer = ({ message, replica, timeMs }, { faults }) =>
  message.includes('SIGSEGV') &&
  faults.some(
    ({ name, targets, triedMs, endMs }) =>
      name === 'transfer' &&
      targets.includes(replica) &&
      triedMs <= timeMs &&
      timeMs <= endMs + 1000,
  );

const etcd = (buggy, fixed, workload, isBug, replicas = 3) => ({
  buggy: `etcd-${buggy}`,
  fixed: fixed && `etcd-${fixed}`,
  testbed: service('etcd', { replicas }),
  load: { workload },
  isBug,
});
const ofExample = (name, workload, settings?) => (buggy, fixed, isBug) => ({
  buggy: `${name}-${buggy}`,
  fixed: fixed && `${name}-${fixed}`,
  testbed: example(name, settings),
  load: { workload },
  isBug,
});
const rqlite = ofExample('rqlite', 'register');
const redisRaft = ofExample('redisraft', 'register');
const nats = ofExample('nats', 'set', { set: { syncInterval: 'always' } });
const dqlite = (fixed, isBug) => ({
  buggy: 'dqlite-raft-0.15.0',
  fixed: fixed && `dqlite-raft-${fixed}`,
  testbed: service('dqlite'),
  load: { workload: 'register' },
  isBug,
});

export const DEFECTS = {
  'etcd-14370': etcd('3.5.2', '3.5.5', 'register', isOldValue, 1),
  // The replica skips an entry. The next defect makes it apply some twice, and a `cas` that then fails can
  // leave it behind too. So a run that may have both counts for neither this defect nor its control.
  'etcd-13766': etcd(
    '3.5.2',
    '3.5.3',
    'register',
    (failure, run) => revisionsAhead(failure) < 0 && !wasStoppedInDefragment(failure, run),
  ),
  'etcd-14685': etcd(
    '3.5.5',
    '3.5.6',
    'register',
    (failure, run) => failure.name === 'replicas-diverged' && wasStoppedInDefragment(failure, run),
  ),
  'etcd-15271': etcd(
    '3.5.7',
    '3.5.8',
    'watch',
    ({ name }, run) => name === 'out-of-order' && logged(run, /"msg":"applied snapshot"/),
  ),
  'etcd-18089': etcd('3.5.15', '3.5.16', 'watch', says(/A watcher missed the deletion/)),
  'etcd-17780': etcd(
    '3.5.13',
    '3.5.14',
    'register',
    (failure, run) => revisionsAhead(failure) < 0 && logged(run, /resume scheduled compaction/),
  ),
  'etcd-16596': etcd(
    '3.4.25',
    undefined,
    'register',
    ({ name }, { faults }) => name === 'restart-failed' && /first-boot/.test(faults[0].label),
  ),
  'rqlite-snapshot-sync': rqlite('8.43.4', '8.43.4-patched', says(/is not a (valid )?SQLite file/)),
  'rqlite-oldest-snapshot': rqlite(
    '8.16.1',
    '8.16.2',
    // The defect above ends with the same last line, but the snapshot's file is there.
    says(/failed to open snapshot: .*\.db: no such file/),
  ),
  'rqlite-stale-read': rqlite('8.32.3', '8.32.4', isStaleAfterRestart),
  'hashicorp-raft-697': rqlite(
    '8.43.4-patched',
    undefined,
    ({ name }, run) => name === 'replica-behind' && logged(run, /previous log term mis-match/),
  ),
  'redisraft-17': redisRaft(
    'd589127',
    '8da0c77',
    ({ name }, { faults }) =>
      name === 'lost-write' && faults.filter(({ kind }) => kind.startsWith('member-')).length > 1,
  ),
  'redisraft-19': redisRaft('8da0c77', 'dfd91d4', isStaleAfterRestart),
  'redisraft-snapshot-load': redisRaft('73ad833', '9982c88', says(/CLIENT_BLOCKED/)),
  'redisraft-stale-log': redisRaft('e0123a9', 'dfe4a3e', says(/raft_set_commit_idx: Assertion/)),
  'nats-6888': nats(
    '2.10.22',
    '2.10.23',
    // The server calls itself healthy, which it would not if it still expected to have the stream.
    says(/"status":"ok"[^]*The stream is missing\./),
  ),
  'nats-7549': nats('2.12.1', undefined, says(/A fault had damaged a file/)),
  'dqlite-transfer': dqlite('0.17.1', crashedInTransfer),
  'libraft-220': dqlite('0.17.1', ({ name }) => name === 'lost-write'),
  'libraft-truncation': dqlite(undefined, says(/unexpected closed segment/)),
};
