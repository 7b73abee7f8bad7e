import { randomBytes } from 'node:crypto';
import { SEED_DEVICE } from '../../qemu/arguments.js';
import type { Qmp } from './client.js';

/** Puts `file` behind the guest's seed disk. The guest has to read the disk's size anew. */
export async function replaceSeed(qmp: Qmp, file: string): Promise<void> {
  const drive = { path: SEED_DEVICE, property: 'drive' };
  const old = await qmp.execute<string>('qom-get', drive);
  const node = `seed-${randomBytes(4).toString('hex')}`;
  await qmp.execute('blockdev-add', {
    driver: 'raw',
    'node-name': node,
    'read-only': true,
    file: { driver: 'file', filename: file },
  });
  await qmp.execute('qom-set', { ...drive, value: node });
  await qmp.execute('blockdev-del', { 'node-name': old });
}
