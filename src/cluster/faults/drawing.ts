import { between } from '../../util/random.js';
import type { Draw } from './definition.js';
import type { Target } from './fields.js';

/** The leader first, and often after that. */
export function drawVictim({ random, replicas, first }: Draw): Target {
  return first || random() < 0.4 ? 'leader' : between(1, replicas, random);
}

/** Now and then every replica at once, which is what shows a write that was never made durable. */
export function drawOutage(draw: Draw): Target {
  return !draw.first && draw.random() < 0.15 ? 'all' : drawVictim(draw);
}
