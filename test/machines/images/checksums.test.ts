import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sha256 } from '../../../src/util/digests.js';
import { digestIn } from '../../../src/machines/images/checksums.js';

const STYLES = [
  (hex, name) => `${hex}  ${name}`,
  (hex, name) => `${hex.toUpperCase()} *${name}`,
  (hex, name) => `\ufeff${hex}  ./${name} `,
  (hex, name) => `SHA256 (${name}) = ${hex}`,
];

test('each file gets its own digest, in any style of list', () => {
  const names = fc.uniqueArray(fc.stringMatching(/^a[ab.+() ]{0,4}g$/), { minLength: 1 });
  const styles = fc.constantFrom(...STYLES);
  const ends = fc.constantFrom('\n', '\r\n', '\n\n');
  const property = fc.property(names, styles, ends, ([absent, ...listed], style, end) => {
    const list = listed.map((name) => style(sha256(name), name)).join(end);
    for (const name of listed) {
      expect(digestIn(list, name, 'sha256')).toBe(sha256(name));
      expect(digestIn(list, name, 'sha512')).toBeUndefined();
    }
    expect(digestIn(list, absent, 'sha256')).toBeUndefined();
  });
  fc.assert(property, { seed: 5, numRuns: 300 });
});
