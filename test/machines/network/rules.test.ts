import { expect, test } from 'vitest';
import { checkRule, ruleKey } from '../../../src/machines/network/rules.js';

const GOOD = { from: 0, to: 1, effect: { kind: 'delay', delayMs: 5, jitterMs: 1 }, seed: 1 };

test.for([
  [{ to: 0 }, 'two different guests'],
  [{ from: 9 }, 'among 0, 1'],
  [{ seed: NaN }, 'seed'],
  [{ effect: { kind: 'delay', delayMs: -1, jitterMs: 0 } }, 'zero or more'],
  [{ effect: { kind: 'delay', delayMs: 1 } }, 'jitter'],
  [{ effect: { kind: 'loss', share: 10 } }, '0 to 1'],
  [{ effect: { kind: 'bandwidth', bitsPerSecond: 0 } }, 'above zero'],
  [{ effect: { kind: 'melt' } }, 'this version'],
])('refuses %j', ([change, hint]) => {
  expect(() => checkRule({ ...GOOD, ...change }, [0, 1])).toThrow(
    expect.objectContaining({ code: 'input', hint: expect.stringContaining(hint) }),
  );
});

test("a rule's key has all its values, and ignores the order they were written in", () => {
  const shuffled = { seed: 1, effect: { jitterMs: 1, kind: 'delay', delayMs: 5 }, to: 1, from: 0 };
  expect(ruleKey(shuffled)).toBe(ruleKey(GOOD));
  expect(ruleKey(GOOD)).toBe('[0,1,1,{"delayMs":5,"jitterMs":1,"kind":"delay"}]');
});
