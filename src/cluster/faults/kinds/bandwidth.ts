import { inputError } from '../../../util/errors.js';
import { parseRate } from '../../../util/quantities.js';
import { pick } from '../../../util/random.js';
import { defineKind } from '../definition.js';
import { drawTarget } from '../drawing.js';
import { ON_LINKS, planLinks, TO_OPTION, toWords, type LinkOptions } from '../links.js';
import type { Target } from '../targets.js';
import { faultWords } from '../values.js';

const MIN_RATE = 1000;

export const bandwidth = defineKind({
  name: 'bandwidth',
  leavesReplica: 'running',
  fields: ({ target, word }) => ({ target, to: target.optional(), rate: word }),
  command: {
    arguments: '<target> <rate>',
    summary: 'limit the rate of each link',
    examples: ['2 1mbit'],
    options: [TO_OPTION],
  },
  library: (inject) => ({
    /** `rate` is text such as `1mbit`, or bits a second. */
    bandwidth: (target: Target, rate: string | number, options?: LinkOptions) =>
      inject({ kind: 'bandwidth', target, rate }, options),
  }),
  drawing: {
    generate: (draw) => {
      const rate = pick(['64kbit', '128kbit', '256kbit'], draw.random);
      return { kind: 'bandwidth', target: drawTarget(draw), rate };
    },
  },
  plan: (request, context) => {
    const bitsPerSecond = parseRate(request.rate);
    if (bitsPerSecond >= MIN_RATE)
      return planLinks({ kind: 'bandwidth' as const, bitsPerSecond }, request, context);
    const hint = 'Give 1kbit or more, or use a partition.';
    throw inputError(`A rate of ${bitsPerSecond}bit is too low.`, hint);
  },
  describe: (effect, targets) =>
    faultWords('bandwidth', targets, formatRate(effect.bitsPerSecond), ...toWords(effect)),
  effects: { bandwidth: ON_LINKS },
});

function formatRate(bits: number): string {
  const power = Math.min(3, Math.floor(Math.log10(bits) / 3));
  return `${bits / 1000 ** power}${['', 'k', 'm', 'g'][power]}bit`;
}
