// Real services with known bugs, and sound ones. `hunt` is told nothing but the workload and its options.
import { join } from 'node:path';
import { packageFile } from '../../../src/util/locations.js';

const example = (name) => packageFile('examples', name, 'profile.yaml');
const binaries = (folder, ...names) =>
  Object.fromEntries(names.map((name) => [name, join(folder, name)]));
const VIOLATION = ({ type }) => type === 'violation';
const named =
  (...names) =>
  ({ name }) =>
    names.includes(name);

/**
 * `testbed` gives the settings of `up`, from the value of the environment variable that the case
 * `needs`. `isBug` tells the known bug from any other failure. A case without it should have none.
 */
export const CASES = {
  'etcd-serializable': {
    testbed: () => ({ profile: 'etcd' }),
    load: { workload: 'register', options: { reads: 'serializable' } },
    isBug: VIOLATION,
  },
  'etcd-no-fsync': {
    testbed: () => ({ profile: 'etcd', set: { flags: '--unsafe-no-fsync' } }),
    load: { workload: 'register' },
    isBug: VIOLATION,
  },
  'etcd-lease': {
    testbed: () => ({ profile: 'etcd' }),
    load: { workload: 'lease' },
    isBug: named('early-expiry', 'resurrected-lease'),
  },
  'redis-sentinel': {
    testbed: () => ({ profile: example('redis') }),
    load: { workload: 'register' },
    isBug: VIOLATION,
  },
  'redis-everysec': {
    testbed: () => ({ profile: example('redis'), replicas: 1, set: { appendfsync: 'everysec' } }),
    load: { workload: 'set' },
    isBug: VIOLATION,
  },
  'postgresql-async': {
    testbed: () => ({ profile: example('postgresql'), set: { synchronous_commit: 'off' } }),
    load: { workload: 'list-append' },
    isBug: VIOLATION,
  },
  'nats-jetstream': {
    testbed: () => ({ profile: example('nats') }),
    load: { workload: 'set' },
    isBug: named('lost-element'),
  },
  litefs: {
    needs: 'LITEFS_DIR',
    testbed: (at) => ({ profile: example('litefs'), binaries: binaries(at, 'litefs', 'consul') }),
    load: { workload: 'register' },
    isBug: VIOLATION,
  },
  nokv: {
    needs: 'NOKV_DIR',
    testbed: (at) => ({
      profile: example('nokv'),
      binaries: binaries(at, 'nokv', 'nokv-config', 'nokv-redis'),
    }),
    load: { workload: 'register' },
    isBug: named('restart-failed'),
  },
  'allocdb-backup': {
    needs: 'ALLOCDB_BIN',
    testbed: (localClusterBin) => ({ localClusterBin }),
    load: { workload: 'reservation', options: { failover: 'false' } },
    isBug: named('replica-behind'),
  },
  'sound-etcd-register': { testbed: () => ({ profile: 'etcd' }), load: { workload: 'register' } },
  'sound-etcd-list-append': {
    testbed: () => ({ profile: 'etcd' }),
    load: { workload: 'list-append' },
  },
  'sound-dqlite': { testbed: () => ({ profile: 'dqlite' }), load: { workload: 'register' } },
};
