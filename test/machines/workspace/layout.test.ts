import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TestbedError } from '../../../src/util/errors.js';
import { formatLayout, parseLayout, readLayout } from '../../../src/machines/workspace/layout.js';
import { put, refusal } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';

const layout = {
  workspace_root: '/a,b c/é',
  arch: 'aarch64',
  base_image_url: 'https://example.org/i.img?a=b',
  base_image_path: '/i.img',
  local_cluster_binary_path: '/bin/x',
};
const text = formatLayout(layout, { profile: 'etcd' });

test('it is key=value lines with no comment and no repeated key, as allocdb-jepsen needs', () => {
  const keys = text
    .trimEnd()
    .split('\n')
    .map((line) => /^(\w+)=/.exec(line)[1]);
  expect(keys).toEqual(['version', ...Object.keys(layout), 'profile']);
  expect(text).toMatch(/^version=1\n/);
});

test.each([
  ['a byte-order mark', `\ufeff${text}`],
  ['UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['CRLF', text.replaceAll('\n', '\r\n')],
  ['stray spaces and blank lines', text.replace(/^(\w+)=(.*)$/gm, ' $1 = $2\t\n ')],
])('a file with %s reads as the clean one', async (_, content) => {
  expect(await readLayout(put(join(scratchFolder(), 'layout'), content))).toEqual(layout);
});

test.each([
  [`${text}arch=x86_64\n`, 'input', 'f:8: arch is given twice'],
  [`# mine\n${text}`, 'input', 'f:1: expected key=value'],
  [text.replace(/^arch.*\n/m, ''), 'input', 'no arch line'],
  [text.replace('aarch64', 'sparc'), 'input', '"sparc"'],
  [text.replace('version=1', 'version=2'), 'state', 'version 2'],
])('a mistake is named: %#', (content, code, message) => {
  expect(() => parseLayout(content, 'f')).toThrow(refusal(code, message));
});

test('any values come back as written, and any damage is read or clearly refused', () => {
  const value = fc.string({ unit: 'grapheme' }).map((each) => each.trim());
  const layouts = fc.record({
    workspace_root: value,
    arch: fc.constant('x86_64'),
    base_image_url: value,
    base_image_path: value,
    local_cluster_binary_path: value,
  });
  fc.assert(
    fc.property(layouts, fc.nat(200), fc.string(), (each, at, junk) => {
      const whole = formatLayout(each);
      expect(parseLayout(whole, 'f')).toEqual(each);
      try {
        parseLayout(`${whole.slice(0, at)}${junk}\n${whole.slice(at + 3)}`, 'f');
      } catch (error) {
        expect(error).toBeInstanceOf(TestbedError);
      }
    }),
    { seed: 1, numRuns: 300 },
  );
});
