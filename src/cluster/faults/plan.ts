import { TestbedError } from '../../util/errors.js';
import { parseDuration } from '../../util/quantities.js';
import type { Target } from './fields.js';
import { behaviourOf, kindNamed, type FaultRequest } from './table.js';
import type { Scene } from './targets.js';
import type { PlannedFault } from './types.js';
import { bounded, DAY_MS } from './values.js';

export { parseFaultRequest } from './request.js';

export function targetsOf(request: FaultRequest): (Target | undefined)[] {
  if (request.kind === 'partition') return [...(request.groups ?? [])];
  return [request.target, 'to' in request ? request.to : undefined];
}

/** Works out what a request means, or refuses it. It changes nothing. */
export function planFault(request: FaultRequest, scene: Scene): PlannedFault {
  const durationMs =
    request.for === undefined ? undefined : bounded('for', parseDuration(request.for), 7 * DAY_MS);
  const { effect, targets, links = [] } = kindNamed(request.kind).plan(request, scene);
  if (durationMs !== undefined && 'irreversible' in behaviourOf(effect)) {
    throw new TestbedError(
      'input',
      `${request.kind} cannot be undone.`,
      'Leave out --for. `reset` or a snapshot brings back what it damaged.',
    );
  }
  return { effect, targets, links, seed: scene.seed, durationMs };
}
