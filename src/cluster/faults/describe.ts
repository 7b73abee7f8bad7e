import { kindOf, type Effect } from './table.js';
import type { Fault, FaultRecord } from './types.js';

export function presentFault(record: FaultRecord): Fault {
  const { id, effect, targets, seed, since, until, applying, healing } = record;
  const state = healing?.length ? 'healing' : applying && 'applying';
  return {
    id,
    kind: kindOf(effect).name,
    description: describeFault(effect, targets),
    targets,
    seed,
    since: new Date(since).toISOString(),
    ...(until !== undefined && { until: new Date(until).toISOString() }),
    ...(state && { state }),
  };
}

/** The arguments of `fault` that would ask for this, with every target as ids. */
export function describeFault(effect: Effect, targets: number[]): string {
  return kindOf(effect).describe(effect, targets);
}
