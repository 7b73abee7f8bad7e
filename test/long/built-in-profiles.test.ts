import { expect, test } from 'vitest';
import { eventually } from '../support/beds.js';
import { contents, http, put, putSoon } from '../support/etcd.js';
import { loseLeader } from '../support/lose-leader.js';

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
