import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { packageFile } from '../../../src/util/locations.js';
import { describe, expect, it } from 'vitest';
import { resolveSettings } from '../../../src/cluster/prepare/settings.js';
import { loadService } from '../../../src/machines/profiles/load.js';
import { serviceDigest } from '../../../src/machines/seed/build.js';
import { load, MINIMAL, refusal } from './support.js';

const DECLARED = `parameters:
  count: { default: 3, min: 0, max: 9 }
  ratio: 1.0
  sync: true
  label: ''
  reads: { default: leader, choices: [leader, local] }
  flags: []
`;
const profile = (start) =>
  `version: 1\nname: kv\nhealth: 'true'\nstart: |\n  ${start}\n${DECLARED}`;

/** The arguments that a real shell makes of a template. */
async function argumentsOf(template, set) {
  const { replicas } = await load(profile(`printf '%s\\0' ${template} end`), { set, replicas: 1 });
  const output = execFileSync('/bin/sh', ['-ec', replicas[0].commands.start], { encoding: 'utf8' });
  return output.split('\0').slice(0, -2);
}

describe('a value', () => {
  const all = '{{count}} {{ratio}} {{sync}} {{label}} {{reads}} {{flags}}';

  it.each([
    [{}, ['3', '1', 'true', '', 'leader']],
    [
      { count: ' 07', ratio: '0.25', sync: 'False', label: '1', flags: `-a --b='c d' "'"` },
      ['7', '0.25', 'false', '1', 'leader', '-a', '--b=c d', "'"],
    ],
    [
      { count: 0, sync: false, label: 5, reads: 'local', flags: ['a b', '*'] },
      ['0', '1', 'false', '5', 'local', 'a b', '*'],
    ],
  ])('of %j is read as its type', async (set, expected) => {
    expect(await argumentsOf(all, set)).toEqual(expected);
  });

  it('switches a section, which a list repeats', async () => {
    const template =
      '{{#label}}-l {{label}}{{/label}} {{^sync}}-n{{/sync}} {{#flags}}-f {{.}} {{/flags}}';
    expect(await argumentsOf(template, {})).toEqual([]);
    expect(await argumentsOf(template, { label: 'a', sync: 'false', flags: 'x $y' })).toEqual(
      '-l a -n -f x -f $y'.split(' '),
    );
  });

  it('reaches a command as it is, however the tag is written', async () => {
    const piece = fc.constantFrom(...`'"\\$\`;&|<>()*#~= é`, '{{id}}', '$(echo x)', 'a');
    const text = fc.array(piece, { maxLength: 8 }).map((pieces) => pieces.join(''));
    const property = fc.asyncProperty(text, async (label) => {
      const template = '{{label}} {{{label}}} {{&flags}} "$(printf %s {{label}})"';
      expect(await argumentsOf(template, { label, flags: [label] })).toEqual(Array(4).fill(label));
    });
    await fc.assert(property, { seed: 1, numRuns: 30 });
  });

  it.each(['echo "{{label}}"', "echo '{{label}}'", 'cat <<END\n  {{label}}\n  END'])(
    'that needs quoting is refused in %j',
    async (start) => {
      expect(await refusal(profile(start), { set: { label: '$(reboot)' } })).toMatch(
        /p.yaml:[56]: start: the value of label needs quoting/,
      );
      const { replicas } = await load(profile(start), { set: { label: 'plain' } });
      expect(replicas[0].commands.start).toContain('plain');
    },
  );

  it('goes into files as it is, on the control guest too', async () => {
    const files = "files: [{ to: /etc/kv, on: all, content: '{{label}} {{flags}}' }]";
    const set = { label: '<{{id}}&>', flags: 'a  b' };
    const { control } = await load(`${MINIMAL}${DECLARED}${files}`, { set });
    expect(control.files[0].content).toBe('<{{id}}&> a b');
  });

  it.each([
    [{ cuont: 1 }, 'no parameter "cuont".\nDid you mean `count`? Its parameters are count, ratio'],
    [{ toString: 1 }, 'no parameter "toString"'],
    [{ count: '1.5' }, 'count cannot be "1.5".\nGive a whole number from 0 to 9'],
    [{ count: 10 }, 'from 0 to 9'],
    [{ count: '' }, 'whole number'],
    [{ count: '0x2' }, 'whole number'],
    [{ count: null }, 'cannot be nothing'],
    [{ ratio: '1,5' }, 'Give a number'],
    [{ ratio: '9'.repeat(20) }, 'Give a number'],
    [{ sync: 'yes' }, 'true or false'],
    [{ label: 'a\nb' }, 'one line of text'],
    [{ label: ['a'] }, 'one line of text'],
    [{ reads: 'any' }, 'one of leader, local'],
    [{ flags: "'a" }, 'quotes closed'],
  ])('of %j is refused', async (set, message) => {
    expect(await refusal(MINIMAL + DECLARED, { set })).toContain(message);
  });
});

it.each([
  ['id: 1', 'p.yaml:6: parameters.id: this name is reserved'],
  ['a.b: 1', 'p.yaml:6: parameters.a.b: expected a name'],
  ['a:', 'p.yaml:6: parameters.a: expected a default'],
  ['a: { defualt: 1 }', 'Did you mean `default`?'],
  ['a: { default: 0, min: 1 }', 'parameters.a.default: expected a whole number from 1'],
  ['a: { default: x, max: 1 }', 'parameters.a.max: this needs a default that is a number'],
  ['a: { default: x, choices: [y] }', 'expected one of y, but found "x"'],
  ['a: [1]', 'parameters.a[0]: expected text, but found 1. If it is meant as text, quote it'],
])('the declaration %j is refused', async (line, message) => {
  expect(await refusal(`${MINIMAL}parameters:\n  ${line}`)).toContain(message);
});

it('a workspace remembers each value until it is unset', async () => {
  const first = resolveSettings({ set: { a: '1', b: '2' } });
  const second = resolveSettings({ set: { c: '3', a: undefined }, unset: ['b'] }, first);
  expect(resolveSettings({}, second).set).toEqual({ a: '1', c: '3' });
  expect(resolveSettings({ unset: ['a', 'c'] }, second).set).toBeUndefined();
  expect(() => resolveSettings({ set: { a: 1 }, unset: ['a'] })).toThrow('both --set and --unset');
  expect(() => resolveSettings({ set: 'a=1' })).toThrow('must be an object');
  expect(await refusal(MINIMAL, { unset: ['a'] })).toContain('no parameter "a".\nIt has none');
});

// The digests are those of the first release, whose `initial` snapshots must go on fitting.
// etcd and dqlite have since gained files and commands, so those two are read as they were then.
it.each([
  ['allocdb', '0c194100bef712921c6144fb707040041ab8242494cb2bec63bff3c2f2422f45', 'maxBundleSize'],
  ['etcd', '0117a765a10b14b31bcea7bfdd656f68f95a735d47bc335573e190349c34e8eb', 'flags'],
  ['dqlite', '587de2cdc6b5dc2641f3692d7fe9fb61bc3c1e7127507b1bf623ace741782c4e', 'flags'],
])("%s's digest changes only with a value", async (service, released, name) => {
  const profile =
    service === 'allocdb'
      ? service
      : packageFile('test', 'support', 'first-release', `${service}.yaml`);
  const digest = async (set) =>
    serviceDigest(
      await loadService({ profile, replicas: 3, binaries: { '{{binary}}': '/dev/null' }, set }),
    );
  expect(await digest({})).toBe(released);
  expect(await digest({ [name]: '4' })).not.toBe(released);
});
