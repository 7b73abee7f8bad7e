import { defineKind } from '../definition.js';
import type { Target } from '../fields.js';
import { shareOfFrames, type LinkOptions } from '../links.js';
import type { Share } from '../values.js';

export const loss = defineKind({
  ...shareOfFrames('loss', 'drop', [10, 20, 40]),
  library: (inject) => ({
    loss: (target: Target, share: Share, options?: LinkOptions) =>
      inject({ kind: 'loss', target, share }, options),
  }),
});
