import { budgetOf } from '../../checking/checkers/models.js';
import { cpusOf, memoryOf } from '../../cluster/lifecycle/launch.js';
import { guestIds } from '../../machines/workspace/topology.js';
import { stillVaried } from '../../testing/hunts/vary.js';
import { MAX_COPIES } from '../../testing/runs/copies.js';
import type { JobPlan } from './plan.js';

/** In MiB. Under emulation, a QEMU also keeps up to 128 MiB of translated code. */
const QEMU = { kvm: 64, tcg: 192 };
const SUPERVISOR = 128;
const HUNT = 256;
/** The disks are sparse and reset after each run. The cache of booted clusters wants as much to spare. */
const DISKS = 1024;
/** What that cache keeps of clusters that no testbed uses. */
const UNUSED_CLUSTERS = 4096;

/** What one pod asks for, as quantities of Kubernetes. */
export function resourcesOf(
  job: JobPlan,
  accelerator: keyof typeof QEMU,
): Record<'cpu' | 'memory' | 'scratch', string> {
  const { jobs = 1, memoryLimit } = job.plan.hunt;
  const { replicas } = job.settings;
  const guests = guestIds(replicas).reduce((sum, id) => sum + memoryOf(job, id), 0);
  const checker = budgetOf({ memoryLimit }).memoryBytes / 2 ** 20;
  const testbed = guests + (replicas + 1) * QEMU[accelerator] + SUPERVISOR + checker;
  const sets = setsOfValues(job);
  const copies = jobs * Math.min(sets, MAX_COPIES + 1) * (guests + DISKS);
  const variants = copies + Math.min(sets * guests, UNUSED_CLUSTERS);
  return {
    // The control guest, the supervisor and the clients share the one.
    cpu: String(jobs * (replicas * cpusOf(job, accelerator) + 1)),
    memory: `${jobs * testbed + HUNT}Mi`,
    // The guests' memory is saved once in the cache, and once for each testbed's `reset`.
    scratch: `${(jobs + 1) * (guests + DISKS) + variants}Mi`,
  };
}

/** How many the hunt can draw. */
function setsOfValues({ plan, service, settings }: JobPlan): number {
  const vary =
    plan.hunt.vary === false ? undefined : stillVaried(service.diagnostics?.vary, settings.set);
  return vary ? Object.values(vary).reduce((count, { length }) => count * length, 1) : 0;
}
