import { readFileSync } from 'node:fs';
import { processesOf } from '../../src/machines/guests/processes.js';
import { Testbed } from '../../src/index.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { GUEST_MIB } from './start.js';

/** Of a testbed that has booted. */
export function coldMemory(bed) {
  const figure = (field, target?) => ({
    name: `host memory when idle, ${field}`,
    unit: 'MiB',
    ours: [resident([bed], field)],
    baseline: { name: "the guests' memory", samples: [4 * GUEST_MIB] },
    target,
  });
  return [figure('Pss', { of: 'ratio', atMost: 1.3 }), figure('Rss')];
}

/** Four testbeds from the cache against one alone: as `up` leaves them, and after a reset. */
export async function sharedMemory(settings) {
  const measure = async (count) => {
    const beds = [];
    try {
      while (beds.length < count)
        beds.push(
          await Testbed.up({ ...settings, workspace: `${settings.workspace}-${beds.length}` }),
        );
      const started = resident(beds, 'Pss');
      for (const bed of beds) await bed.reset();
      // A guest takes memory as it first uses it, so each is given the same few things to do.
      for (const bed of beds) await bed.status().then(() => bed.guest(1).exec('true'));
      return [started, resident(beds, 'Pss')];
    } finally {
      for (const bed of beds) await bed.destroy();
    }
  };
  const one = await measure(1);
  const four = await measure(4);
  return ['up', 'reset'].map((after, index) => ({
    name: `four testbeds after ${after}, Pss`,
    unit: 'MiB',
    ours: [four[index]],
    baseline: { name: 'one', samples: [one[index]] },
    target: { of: 'ratio', atMost: 2.5 },
  }));
}

/** In MiB, over the QEMUs and the supervisors. Pss counts a page that they share once, and Rss for each. */
function resident(beds, field) {
  const pids = beds
    .map(({ workspace }) => processesOf(new Workspace(workspace)))
    .flatMap(({ guests, supervisors }) => [...guests.values(), ...supervisors]);
  const of = (pid) =>
    Number(
      new RegExp(`^${field}:\\s+(\\d+)`, 'm').exec(
        readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'),
      )[1],
    );
  return pids.reduce((sum, pid) => sum + of(pid), 0) / 1024;
}
