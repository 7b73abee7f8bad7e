// What the kinds that act on a guest's links have in common.
import type { LinkEffect } from '../../machines/network/rules.js';
import { guestIds } from '../../machines/workspace/topology.js';
import { inputError } from '../../util/errors.js';
import type { OptionSpec } from '../../util/option-spec.js';
import type { FaultOptions, KindPlan, LinkBehaviour } from './definition.js';
import { formatTarget, resolveTarget, type TargetContext, type Target } from './targets.js';

export interface LinkOptions extends FaultOptions {
  /** Only frames from the target to these guests. Without it, all frames to and from the target. */
  to?: Target;
}

export type GuestPair = [from: number, to: number];
export type Directed<Effect> = Effect & { to?: number[] };

export const TO_OPTION: OptionSpec = {
  flags: '--to <target>',
  help: 'only frames from the target to these guests',
};

export const ON_LINKS: LinkBehaviour<Directed<object>> = {
  actsOn: 'links',
  keepsLink: ({ to }, sender, receiver) => sender || (to === undefined && receiver),
};

export function linksBetween(senders: number[], receivers: number[]): GuestPair[] {
  return senders.flatMap((from) =>
    receivers.filter((to) => to !== from).map((to): GuestPair => [from, to]),
  );
}

export function planLinks<Effect extends LinkEffect>(
  effect: Effect,
  request: { target: Target; to?: Target },
  context: TargetContext,
): KindPlan<Directed<Effect>> {
  const targets = resolveTarget(request.target, context, { control: true });
  const to =
    request.to === undefined ? undefined : resolveTarget(request.to, context, { control: true });
  const everyone = guestIds(context.replicas);
  const pairs = to
    ? linksBetween(targets, to)
    : linksBetween(everyone, everyone).filter((pair) => pair.some((id) => targets.includes(id)));
  if (pairs.length === 0) {
    throw inputError('A guest has no link to itself.', 'Give --to another guest.');
  }
  const links = pairs.map(([from, to]) => ({ from, to, effect, seed: context.seed }));
  return { effect: { ...effect, to }, targets, links };
}

export function toWords({ to }: Directed<object>): string[] {
  return to ? ['--to', formatTarget(to)] : [];
}
