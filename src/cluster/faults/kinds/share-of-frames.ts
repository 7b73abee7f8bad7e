// The four kinds that do something to a share of a link's frames.
import type { LinkEffect } from '../../../machines/network/rules.js';
import { inputError } from '../../../util/errors.js';
import { parseShare } from '../../../util/quantities.js';
import { drawSeed, pick } from '../../../util/random.js';
import type { KindDefinition } from '../definition.js';
import { drawTarget } from '../drawing.js';
import type { Fields } from '../fields.js';
import {
  ON_LINKS,
  planLinks,
  TO_OPTION,
  toWords,
  type Directed,
  type LinkOptions,
} from '../links.js';
import type { Target } from '../targets.js';
import { faultWords, formatShare, type Share } from '../values.js';

type ShareName = Extract<LinkEffect, { share: number }>['kind'];
type ShareFields = {
  target: Fields['target'];
  to: ReturnType<Fields['target']['optional']>;
  share: Fields['word'];
};
type ShareMethod = (target: Target, share: Share, options?: LinkOptions) => Promise<unknown>;
type ShareKind<Name extends ShareName> = KindDefinition<
  Name,
  ShareFields,
  Directed<{ kind: Name; share: number }>,
  Record<Name, ShareMethod>
>;

export const loss = shareOfFrames('loss', 'drop', [10, 20, 40]);
export const duplicate = shareOfFrames('duplicate', 'repeat', [10, 25, 50]);
export const reorder = shareOfFrames('reorder', 'hold back', [10, 25, 50]);
export const corrupt = shareOfFrames('corrupt', 'flip a bit in', [5, 10, 20]);

function shareOfFrames<const Name extends ShareName>(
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
    library: (inject) => {
      const method: ShareMethod = (target, share, options) =>
        inject({ kind, target, share }, options);
      return { [kind]: method } as Record<Name, ShareMethod>;
    },
    drawing: {
      generate: (draw) => ({
        kind,
        target: drawTarget(draw),
        seed: drawSeed(draw.random),
        share: `${pick(drawnPercentages, draw.random)}%`,
      }),
    },
    plan: (request, context) => {
      const share = parseShare(request.share);
      if (share > 0) return planLinks({ kind, share }, request, context);
      const hint = 'Give more, or run `fault heal`.';
      throw inputError(`A ${kind} of 0% would do nothing.`, hint);
    },
    describe: (effect, targets) =>
      faultWords(kind, targets, formatShare(effect.share), ...toWords(effect)),
    effects: { [kind]: ON_LINKS } as Record<Name, typeof ON_LINKS>,
  };
}
