import { Testbed } from 'allocdb-qemu-testbed';
import { expect, test } from 'vitest';

test('etcd keeps a write when its leader is cut off', { timeout: 600_000 }, async () => {
  await using bed = await Testbed.up({ workspace: '.testbed', profile: 'etcd', sshPort: 'auto' });
  await bed.control.exec(['etcdctl', 'put', 'k', 'v']);

  const [old] = await bed.leaders();
  await bed.fault.partition(['leader'], ['followers']);
  const others = async () => (await bed.leaders()).filter((id) => id !== old);
  await expect.poll(others, { timeout: 120_000, interval: 500 }).toHaveLength(1);

  const [heir] = await others();
  const { stdout } = await bed.guest(heir).exec(['etcdctl', 'get', 'k']);
  expect(stdout).toBe('k\nv\n');

  await bed.reset();
  expect((await bed.control.exec(['etcdctl', 'get', 'k'])).stdout).toBe('');
});
