import { defineKind } from '../definition.js';
import type { Target } from '../fields.js';
import { shareOfFrames, type LinkOptions } from '../links.js';
import type { Share } from '../values.js';

export const corrupt = defineKind({
  ...shareOfFrames('corrupt', 'flip a bit in', [5, 10, 20]),
  library: (inject) => ({
    corrupt: (target: Target, share: Share, options?: LinkOptions) =>
      inject({ kind: 'corrupt', target, share }, options),
  }),
});
