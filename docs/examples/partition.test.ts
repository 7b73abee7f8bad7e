import { Testbed } from 'allocdb-qemu-testbed';
import { expect, test } from 'vitest';

test('etcd keeps a write when its leader is cut off', { timeout: 600_000 }, async () => {
  await using bed = await Testbed.up({ workspace: '.testbed', profile: 'etcd', sshPort: 'auto' });
  await bed.control.exec(['etcdctl', 'put', 'k', 'v']);

  const old = await bed.waitForLeader();
  await bed.fault.partition(['leader'], ['followers']);
  const next = await bed.waitForLeader({ otherThan: old });

  const { stdout } = await next.waitUntilSucceeds(['etcdctl', 'get', 'k']);
  expect(stdout).toBe('k\nv\n');

  await bed.reset();
  expect((await bed.control.exec(['etcdctl', 'get', 'k'])).stdout).toBe('');
});
