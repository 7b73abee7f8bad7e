import { inputError } from '../../util/errors.js';
import { parseDuration } from '../../util/quantities.js';
import { behaviourOf, isPermanent, kindNamed, type FaultRequest } from './table.js';
import type { Target, TargetContext } from './targets.js';
import type { PlannedFault } from './types.js';
import { bounded, DAY_MS } from './values.js';

/** Where a request has its targets, unless its kind says otherwise. */
type UsualTargets = { target: Target; to?: Target };

export function targetsOf(request: FaultRequest): readonly Target[] {
  const { targets } = kindNamed(request.kind);
  if (targets) return targets.read(request);
  const { target, to } = request as UsualTargets;
  return to === undefined ? [target] : [target, to];
}

export function replaceTargets(
  request: FaultRequest,
  change: (target: Target) => Target,
): FaultRequest {
  const { targets } = kindNamed(request.kind);
  if (targets) return targets.replace(request, change);
  const { target, to } = request as UsualTargets;
  const changed: UsualTargets = {
    target: change(target),
    ...(to !== undefined && { to: change(to) }),
  };
  return { ...request, ...changed };
}

/** Works out what a request means, or refuses it. It changes nothing. */
export function planFault(request: FaultRequest, context: TargetContext): PlannedFault {
  const durationMs =
    request.for === undefined ? undefined : bounded('for', parseDuration(request.for), 7 * DAY_MS);
  const { effect, targets, links = [] } = kindNamed(request.kind).plan(request, context);
  if (durationMs !== undefined && 'irreversible' in behaviourOf(effect)) {
    throw inputError(
      `${request.kind} cannot be undone.`,
      'Leave out --for. `reset` or a snapshot brings back what it damaged.',
    );
  }
  if (durationMs !== undefined && isPermanent(request.kind)) {
    throw inputError(`No heal undoes ${request.kind}.`, 'Leave out --for.');
  }
  return { effect, targets, links, seed: context.seed, durationMs };
}
