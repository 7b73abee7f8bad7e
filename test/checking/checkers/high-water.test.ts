import { expect, test } from 'vitest';
import { HighWaterMark } from '../../../src/checking/checkers/high-water.js';
import { seededRandom } from '../../../src/util/random.js';
import { history } from './histories.js';

test('gives the furthest mark that had completed, with many open at once', () => {
  const random = seededRandom(1);
  const rows = Array.from({ length: 500 }, (_, at) => [at, at + 0.5 + 100 * random(), 'read']);
  const marks = history(...rows).map((operation, at) => ({ operation, position: at + random() }));
  const shown = new HighWaterMark();
  for (const mark of marks) {
    const { invokeIndex } = mark.operation;
    const furthest = marks.findLast(({ operation }) => operation.completeIndex < invokeIndex);
    expect(shown.before(mark.operation)).toBe(furthest);
    shown.add(mark);
  }
});
