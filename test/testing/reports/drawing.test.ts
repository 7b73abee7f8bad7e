import { expect, test } from 'vitest';
import { drawViolation } from '../../../src/testing/reports/drawing.js';

/** No common sans-serif font has wider digits at the drawing's 12 pixels. */
const DIGIT = 7.7;
const WORD = 51;

test.each([1, 1234, 100_000_017, Number.MAX_SAFE_INTEGER])(
  'the label of process %d fits between the edge and the lanes',
  (process) => {
    const read = { f: 'read', value: 1, outcome: 'ok' };
    const operations = [
      { ...read, process: 0, invokeIndex: 0, completeIndex: 1 },
      { ...read, process, invokeIndex: 2, completeIndex: 3 },
    ];
    const { lanes, bars } = drawViolation({ message: 'Stale.', operations });
    expect(lanes.map((lane) => lane.process)).toEqual([0, process]);
    const [{ margin }] = lanes;
    expect(lanes[1].margin).toBe(margin);
    expect(margin).toBeGreaterThan(WORD + DIGIT * String(process).length + 2);
    expect(bars[0].x).toBe(margin + 10);
  },
);
