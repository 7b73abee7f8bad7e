import { step, type Context } from '../../../util/progress.js';
import type { Failure } from '../../failures/failure.js';
import type { InvariantCoverage } from '../../failures/outcome.js';
import type { LoadContext } from '../caller.js';
import { runChecks } from './checks.js';
import { compareReplicas, type Comparing } from './compare.js';
import { listReplicas } from './words.js';

export interface Inspected {
  failures: Failure[];
  invariants: InvariantCoverage;
}

/** Whether the run has any way to look into the replicas. */
export function canInspect(run: LoadContext, { probes }: Pick<Comparing, 'probes'>): boolean {
  return hasChecks(run) || canCompare(run, probes);
}

/** Whether the user has said what must hold, with a digest or a check. */
export function hasOwnInvariants(run: LoadContext): boolean {
  return hasChecks(run) || run.plan.invariants.digestCommands !== undefined;
}

/** Compares the replicas, and then runs the checks on them, so that those find them caught up. */
export async function inspectReplicas(
  run: LoadContext,
  comparing: Comparing,
  context: Context,
): Promise<Inspected> {
  const { signal } = context;
  const { members, probes } = comparing;
  const compared = canCompare(run, probes)
    ? await step(context, 'Comparing the replicas', () => compareReplicas(run, comparing, signal))
    : { failures: [], notes: [], means: [] };
  const checked = hasChecks(run)
    ? await step(context, 'Running the checks', () => runChecks(run, members.sound, signal))
    : undefined;
  const skipped = members.all.filter((id) => !members.sound.includes(id));
  const notes = [...compared.notes];
  if (skipped.length > 0 && hasOwnInvariants(run)) {
    const why = 'They need a replica that has recovered, and whose files no fault has damaged.';
    notes.push(`No digest or check ran on ${listReplicas(skipped)}. ${why}`);
  }
  return {
    failures: [...compared.failures, ...(checked?.failures ?? [])],
    invariants: { comparedBy: compared.means, checksPassed: checked?.passed, notes },
  };
}

function hasChecks({ plan }: LoadContext): boolean {
  return Object.keys(plan.invariants.checks).length > 0;
}

function canCompare({ plan, members }: LoadContext, probes: Comparing['probes']): boolean {
  const hasMeans = plan.invariants.digestCommands !== undefined || probes.hasStaleReads;
  return hasMeans && members().length > 1;
}
