import { DATA_DEVICE, DISK_NODES } from '../../qemu/arguments.js';
import type { Qmp } from './client.js';

const FAILING_NODE = 'data-failing';
const EIO = 5;

/** Limits the data disk to this many requests a second. 0 lifts the limit. */
export async function throttleDataDisk(qmp: Qmp, iops: number): Promise<void> {
  await setLimits(qmp, { iops, bps: 0 });
}

/** One more request gets through. At a byte a second, the next then waits for over an hour. */
export async function stallDataDisk(qmp: Qmp): Promise<void> {
  // Setting the limit again, as a new supervisor would, lets a held request through.
  const disks = await qmp.execute<{ qdev?: string; inserted?: { bps: number } }[]>('query-block');
  if (disks.some(({ qdev, inserted }) => qdev === DATA_DEVICE && inserted?.bps === 1)) return;
  await setLimits(qmp, { iops: 0, bps: 1 });
}

async function setLimits(qmp: Qmp, limits: { iops: number; bps: number }): Promise<void> {
  const others = { bps_rd: 0, bps_wr: 0, iops_rd: 0, iops_wr: 0 };
  await qmp.execute('block_set_io_throttle', { id: DATA_DEVICE, ...limits, ...others });
}

/** Puts a blkdebug node between the guest and its data disk. The image itself never sees an error. */
export async function failDataDisk(qmp: Qmp, writesOnly: boolean): Promise<void> {
  const types = writesOnly ? ['write'] : ['read', 'write'];
  if (!(await hasFailingNode(qmp)))
    await qmp.execute('blockdev-add', {
      driver: 'blkdebug',
      'node-name': FAILING_NODE,
      image: DISK_NODES.data,
      'inject-error': types.map((iotype) => ({ event: `${iotype}_aio`, iotype, errno: EIO })),
    });
  await routeThrough(qmp, FAILING_NODE);
}

export async function repairDataDisk(qmp: Qmp): Promise<void> {
  if (!(await hasFailingNode(qmp))) return;
  await routeThrough(qmp, DISK_NODES.data);
  await qmp.execute('blockdev-del', { 'node-name': FAILING_NODE });
}

async function hasFailingNode(qmp: Qmp): Promise<boolean> {
  const nodes = await qmp.execute<{ 'node-name': string }[]>('query-named-block-nodes');
  return nodes.some((node) => node['node-name'] === FAILING_NODE);
}

async function routeThrough(qmp: Qmp, file: string): Promise<void> {
  const options = [{ driver: 'raw', 'node-name': DISK_NODES.dataTop, file }];
  await qmp.execute('blockdev-reopen', { options });
}
