import { describeCall } from '../../checking/checkers/describe.js';
import type { CycleStep } from '../../checking/checkers/types.js';
import { fit, FRAME, round } from './scales.js';

/** More would not fit around the ring. The list below it has them all. */
const MAX_DRAWN = 12;
const NODE_RADIUS = 17;
const MARGIN = 44;

/** A cycle as a ring of its operations, with an arrow from each to the one that must follow it. */
export function drawCycle(steps: readonly CycleStep[]): object {
  const radius = 50 + 9 * Math.min(steps.length, MAX_DRAWN);
  const middle = { x: FRAME.width / 2, y: radius + MARGIN };
  const at = (angle: number, distance = radius): { x: number; y: number } => ({
    x: round(middle.x + distance * Math.cos(angle)),
    y: round(middle.y + distance * Math.sin(angle)),
  });
  const slice = (2 * Math.PI) / steps.length;
  const gap = (NODE_RADIUS + 4) / radius;
  const rows = steps.map(({ operation, edge, explanation }, index) => {
    // Clockwise from the left, turned so that no node is at the top or bottom, where text has no side.
    const angle = Math.PI + index * slice + (steps.length % 4 === 0 ? slice / 2 : 0);
    const from = at(angle + gap);
    const to = at(angle + slice - gap);
    const tip = angle + slice - gap;
    const [inner, outer] = [-5, 5].map((side) => at(tip - 10 / radius, radius + side));
    const node = at(angle);
    const onLeft = node.x < middle.x;
    const call = describeCall(operation);
    const room = (onLeft ? node.x : FRAME.width - node.x) - NODE_RADIUS - 20;
    return {
      name: `T${index + 1}`,
      next: `T${((index + 1) % steps.length) + 1}`,
      edge,
      explanation,
      call,
      node,
      short: fit(call, room),
      side: onLeft ? 'end' : 'start',
      offset: (onLeft ? -1 : 1) * (NODE_RADIUS + 14),
      arc: `M${from.x} ${from.y}A${radius} ${radius} 0 ${Number(steps.length === 1)} 1 ${to.x} ${to.y}`,
      head: `M${to.x} ${to.y}L${inner?.x} ${inner?.y}L${outer?.x} ${outer?.y}z`,
      // Text is wider than high, so it needs more room beside an arc than below one.
      label: at(angle + slice / 2, radius - 18 - 22 * Math.abs(Math.cos(angle + slice / 2))),
    };
  });
  return {
    rows,
    drawn: steps.length <= MAX_DRAWN,
    ringHeight: 2 * middle.y,
    nodeRadius: NODE_RADIUS,
  };
}
