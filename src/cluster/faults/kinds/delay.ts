import { formatDuration, parseDuration, type Duration } from '../../../util/quantities.js';
import { drawSeed, pick } from '../../../util/random.js';
import { defineKind } from '../definition.js';
import { drawTarget } from '../drawing.js';
import { ON_LINKS, planLinks, TO_OPTION, toWords, type LinkOptions } from '../links.js';
import type { Target } from '../targets.js';
import { bounded, faultWords } from '../values.js';

const MAX_MS = 600_000;

export const delay = defineKind({
  name: 'delay',
  leavesReplica: 'running',
  fields: ({ target, word }) => ({
    target,
    to: target.optional(),
    delay: word,
    jitter: word.optional(),
  }),
  command: {
    arguments: '<target> <delay>',
    summary: 'delay frames',
    examples: ['2 100ms --jitter 20ms'],
    options: [
      { flags: '--jitter <duration>', help: 'vary the delay by up to this much' },
      TO_OPTION,
    ],
  },
  library: (inject) => ({
    delay: (target: Target, delay: Duration, options?: LinkOptions & { jitter?: Duration }) =>
      inject({ kind: 'delay', target, delay }, options),
  }),
  drawing: {
    generate: (draw) => {
      const delay = pick([100, 200, 400], draw.random);
      const target = drawTarget(draw);
      const seed = drawSeed(draw.random);
      return { kind: 'delay', target, seed, delay: `${delay}ms`, jitter: `${delay / 4}ms` };
    },
    asLatency: ({ kind }) => ({ kind, target: 'all', to: 'all', delay: '200ms' }),
  },
  plan: (request, context) => {
    const jitter = parseDuration(request.jitter ?? 0, 'jitter');
    const delayMs = bounded('delay', parseDuration(request.delay, 'delay'), MAX_MS);
    const jitterMs = jitter && bounded('jitter', jitter, MAX_MS);
    return planLinks({ kind: 'delay' as const, delayMs, jitterMs }, request, context);
  },
  describe: (effect, targets) => {
    const jitter = effect.jitterMs ? ['--jitter', formatDuration(effect.jitterMs)] : [];
    const words = [formatDuration(effect.delayMs), ...jitter, ...toWords(effect)];
    return faultWords('delay', targets, ...words);
  },
  effects: { delay: ON_LINKS },
});
