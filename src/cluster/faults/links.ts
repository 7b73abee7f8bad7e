// What the kinds that act on a guest's links have in common.
import { TestbedError } from '../../util/errors.js';
import { parseShare } from '../../util/quantities.js';
import { drawSeed, pick } from '../../util/random.js';
import type { LinkEffect } from '../../machines/network/rules.js';
import { guestIds } from '../../machines/workspace/topology.js';
import type {
  CommandOption,
  FaultOptions,
  KindDefinition,
  KindPlan,
  LinkBehaviour,
} from './definition.js';
import { drawVictim } from './drawing.js';
import type { Fields, Target } from './fields.js';
import { formatTarget, resolveTarget, type Scene } from './targets.js';
import { faultWords, formatShare } from './values.js';

export interface LinkOptions extends FaultOptions {
  /** Only frames from the target to these guests. Without it, all frames to and from the target. */
  to?: Target;
}

export type GuestPair = [from: number, to: number];
export type Directed<Effect> = Effect & { to?: number[] };

export const TO_OPTION: CommandOption = {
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
  scene: Scene,
): KindPlan<Directed<Effect>> {
  const targets = resolveTarget(request.target, scene, { control: true });
  const to =
    request.to === undefined ? undefined : resolveTarget(request.to, scene, { control: true });
  const everyone = guestIds(scene.replicas);
  const pairs = to
    ? linksBetween(targets, to)
    : linksBetween(everyone, everyone).filter((pair) => pair.some((id) => targets.includes(id)));
  if (pairs.length === 0) {
    throw new TestbedError('input', 'A guest has no link to itself.', 'Give --to another guest.');
  }
  const links = pairs.map(([from, to]) => ({ from, to, effect, seed: scene.seed }));
  return { effect: { ...effect, to }, targets, links };
}

export function toWords({ to }: Directed<object>): string[] {
  return to ? ['--to', formatTarget(to)] : [];
}

type ShareName = Extract<LinkEffect, { share: number }>['kind'];
type ShareFields = {
  target: Fields['target'];
  to: ReturnType<Fields['target']['optional']>;
  share: Fields['word'];
};
export type ShareKind<Name extends ShareName> = Omit<
  KindDefinition<Name, ShareFields, Directed<{ kind: Name; share: number }>, never>,
  'library'
>;

/** All but the library's method of a kind that does `verb` to a share of the frames. */
export function shareOfFrames<const Name extends ShareName>(
  kind: Name,
  verb: string,
  drawnPercentages: number[],
): ShareKind<Name> {
  return {
    name: kind,
    leavesReplica: 'running',
    fields: ({ target, word }) => ({ target, to: target.optional(), share: word }),
    command: {
      arguments: '<target> <share>',
      summary: `${verb} a share of the frames`,
      examples: ['2 10%', '1 5% --to 3'],
      options: [TO_OPTION],
    },
    drawing: {
      draw: (draw) => ({
        kind,
        target: drawVictim(draw),
        seed: drawSeed(draw.random),
        share: `${pick(drawnPercentages, draw.random)}%`,
      }),
    },
    plan: (request, scene) => {
      const share = parseShare(request.share);
      if (share > 0) return planLinks({ kind, share }, request, scene);
      const hint = 'Give more, or run `fault heal`.';
      throw new TestbedError('input', `A ${kind} of 0% would do nothing.`, hint);
    },
    describe: (effect, targets) =>
      faultWords(kind, targets, formatShare(effect.share), ...toWords(effect)),
    effects: { [kind]: ON_LINKS } as Record<Name, typeof ON_LINKS>,
  };
}
