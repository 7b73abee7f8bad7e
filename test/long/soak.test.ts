import { execa } from 'execa';
import { expect, test } from 'vitest';
import { runWorkload, Testbed } from '../../src/index.js';
import { processesOf } from '../../src/machines/guests/processes.js';
import { ownBed } from '../support/beds.js';

const FAULTS =
  'partition,delay,loss,duplicate,reorder,corrupt,bandwidth,power-off,pause,crash,isolate,disk-slow,disk-error,disk-full,clock';

test("half an hour of mixed faults on etcd is valid, with the supervisor's memory flat", async () => {
  const { workspace, bed, files } = ownBed();
  await Testbed.up({ workspace, profile: 'etcd', sshPort: 'auto' });
  const [supervisor] = processesOf(files).supervisors;
  const mebibytes = [];
  const sample = async () =>
    mebibytes.push(Math.round((await execa('ps', ['-o', 'rss=', '-p', supervisor])).stdout / 1024));
  const sampler = setInterval(sample, 30_000);
  const options = {
    workload: 'register',
    faults: FAULTS.split(','),
    duration: '30m',
    seed: 1,
    output: process.env.SOAK_OUTPUT,
  };
  const { verdict, reason, counts } = await runWorkload(bed, options).finally(() =>
    clearInterval(sampler),
  );
  console.log({ verdict, reason, counts, "supervisor's MiB, every 30 s": mebibytes.join(' ') });
  expect(verdict).toBe('valid');
  expect(processesOf(files).supervisors).toEqual([supervisor]);
  // The first third is left out: V8 sizes its heap then.
  const third = Math.floor(mebibytes.length / 3);
  expect(Math.max(...mebibytes.slice(2 * third))).toBeLessThan(
    1.1 * Math.max(...mebibytes.slice(third, 2 * third)),
  );
});
