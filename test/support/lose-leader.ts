import { expect } from 'vitest';
import { Testbed } from '../../src/index.js';
import { ownBed, theLeader } from './beds.js';

/** Brings a cluster up, writes, cuts the leader's power, and returns the replica that takes over. */
export async function loseLeader(settings, write) {
  const { workspace, bed } = ownBed();
  await Testbed.up({ workspace, sshPort: 'auto', snapshot: false, ...settings });
  const old = await theLeader(bed);
  await write(bed, old);
  expect((await bed.fault.powerOff('leader')).targets).toEqual([old]);
  return { bed, old, heir: (await bed.waitForLeader({ otherThan: old })).id };
}
