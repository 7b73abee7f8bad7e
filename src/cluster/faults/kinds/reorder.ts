import { defineKind } from '../definition.js';
import type { Target } from '../fields.js';
import { shareOfFrames, type LinkOptions } from '../links.js';
import type { Share } from '../values.js';

export const reorder = defineKind({
  ...shareOfFrames('reorder', 'hold back', [10, 25, 50]),
  library: (inject) => ({
    reorder: (target: Target, share: Share, options?: LinkOptions) =>
      inject({ kind: 'reorder', target, share }, options),
  }),
});
