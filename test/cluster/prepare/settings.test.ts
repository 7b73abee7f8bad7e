import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { resolveSettings } from '../../../src/cluster/prepare/settings.js';
import { bareHost, refusal } from '../../support/bare-host.js';

test("the defaults are the contract's, with the lean image where mmdebstrap is at hand", () => {
  const host = bareHost();
  const binary = resolve('target/release/allocdb-local-cluster');
  expect(resolveSettings({})).toMatchObject({
    profile: 'allocdb',
    replicas: 3,
    sshPort: 2220,
    localClusterBin: binary,
    image: 'cloud',
    boot: 'uefi',
    uplink: false,
  });
  host.standIn('mmdebstrap');
  expect(resolveSettings({})).toMatchObject({ image: 'lean', boot: 'direct' });
  expect(resolveSettings({ baseImagePath: 'a.img' })).toMatchObject({
    image: 'cloud',
    baseImagePath: resolve('a.img'),
  });
});

test('a flag that is left out keeps its earlier value, and a new image forgets the old one', () => {
  const earlier = resolveSettings({
    profile: 'etcd',
    memory: '1G',
    baseImagePath: '/a.img',
    baseImageSha256: 'abc',
    uplink: true,
  });
  expect(resolveSettings({}, earlier)).toEqual(earlier);
  expect(resolveSettings({ baseImageUrl: 'http://b', uplink: false }, earlier)).toMatchObject({
    memory: 1024,
    baseImagePath: undefined,
    baseImageSha256: undefined,
    uplink: false,
  });
  expect(resolveSettings({ image: 'lean' }, earlier)).toMatchObject({
    boot: 'direct',
    baseImagePath: undefined,
  });
});

test.each([
  [{ replicas: 10 }, '--replicas'],
  [{ sshPort: 70000 }, '--ssh-port'],
  [{ cpus: 1.5 }, '--cpus'],
  [{ memory: '64M' }, '--memory'],
  [{ diskSize: 'big' }, '--disk-size'],
  [{ arch: 'sparc' }, '--arch'],
  [{ image: 'lean', baseImagePath: 'a' }, 'cloud image'],
  [{ image: 'cloud', boot: 'direct' }, 'UEFI'],
  [{ localClusterBin: 'a\nb' }, 'line break'],
])('%j is refused', (given, message) =>
  expect(() => resolveSettings(given)).toThrow(refusal('input', message)),
);
