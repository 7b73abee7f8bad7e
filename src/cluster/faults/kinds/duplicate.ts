import { defineKind } from '../definition.js';
import type { Target } from '../fields.js';
import { shareOfFrames, type LinkOptions } from '../links.js';
import type { Share } from '../values.js';

export const duplicate = defineKind({
  ...shareOfFrames('duplicate', 'repeat', [10, 25, 50]),
  library: (inject) => ({
    duplicate: (target: Target, share: Share, options?: LinkOptions) =>
      inject({ kind: 'duplicate', target, share }, options),
  }),
});
