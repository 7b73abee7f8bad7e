import { expect, test } from 'vitest';
import { packageFile } from '../../src/host/locations.js';
import { eventually } from '../support/beds.js';
import { loseLeader } from '../support/lose-leader.js';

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
