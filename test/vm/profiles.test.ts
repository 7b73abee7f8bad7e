import { expect, test } from 'vitest';
import { packageFile } from '../../src/host/locations.js';
import { Testbed } from '../../src/index.js';
import { eventually, ownBed, theLeader } from '../support/beds.js';
import { contents, http, put, putSoon } from '../support/etcd.js';

/** Brings a cluster up, writes, cuts the leader's power, and gives the replica that takes over. */
async function loseLeader(settings, write) {
  const { workspace, bed } = ownBed();
  await Testbed.up({ workspace, sshPort: 'auto', snapshot: false, ...settings });
  const old = await theLeader(bed);
  await write(bed, old);
  expect((await bed.fault.powerOff('leader')).targets).toEqual([old]);
  return { bed, old, heir: await theLeader(bed) };
}

test('etcd with five replicas survives the loss of its leader, and of one more', async () => {
  const { bed, old, heir } = await loseLeader({ profile: 'etcd', replicas: 5 }, (bed, id) =>
    put(bed, id, 'before', 'v'),
  );
  await bed.fault.powerOff(heir);
  const survivor = [1, 2, 3].find((id) => id !== old && id !== heir);
  await putSoon(bed, survivor, 'after', 'v');
  expect(await contents(bed, survivor)).toEqual({ before: 'v', after: 'v' });
});

test('dqlite with three replicas survives the loss of its leader, which then rejoins', async () => {
  const ask = async (bed, id, method, key, body?) =>
    (await http(bed, id, 8000, method, `/${key}`, body)).body.trim();
  const write = (bed, id, key) => eventually(() => ask(bed, id, 'PUT', key, 'v')).toBe('done');
  const { bed, old, heir } = await loseLeader({ profile: 'dqlite' }, (bed, id) =>
    write(bed, id, 'before'),
  );
  await write(bed, heir, 'after');
  await bed.fault.powerOn(old);
  for (const key of ['before', 'after'])
    await eventually(() => ask(bed, old, 'GET', key)).toBe('v');
});

test("the docs' Redis profile fails over", async () => {
  const redis = async (bed, id, ...words) =>
    (
      await bed.control.exec(['redis-cli', '-h', bed.guest(id).clusterAddress, ...words])
    ).stdout.trim();
  const profile = packageFile('docs', 'examples', 'redis.yaml');
  const { bed, old, heir } = await loseLeader({ profile }, async (bed, id) => {
    await redis(bed, id, 'set', 'before', 'v');
    for (const replica of [2, 3])
      await eventually(() => redis(bed, replica, 'get', 'before')).toBe('v');
  });
  expect(heir).not.toBe(old);
  expect(await redis(bed, heir, 'set', 'after', 'v')).toBe('OK');
  expect(await redis(bed, heir, 'get', 'before')).toBe('v');
});
