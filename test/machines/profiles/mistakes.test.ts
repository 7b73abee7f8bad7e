import { describe, expect, it } from 'vitest';
import { loadService } from '../../../src/machines/profiles/load.js';
import { MINIMAL, refusal } from './support.js';

const file = (entry) => `files:\n  - { ${entry} }`;

/** Each row: what is added to a sound profile at line 5, then the parts of the refusal. */
const refuses = (rows) =>
  it.each(rows)('%j', async (added, place, ...parts) => {
    const text = await refusal(MINIMAL + added);
    expect(text.slice(0, `p.yaml:${place}`.length)).toBe(`p.yaml:${place}`);
    for (const part of parts) expect(text).toContain(part);
  });

describe('YAML', () => {
  refuses([
    ['packages: [a1, b2', '5: packages[1]: not valid YAML'],
    ['role: echo a: b', '5: role', 'not valid YAML', '| block'],
    ['files:\n\t- to: /a', '6: ', 'Indent with plain spaces'],
    ['role:\u00a0x\njoin: y', '5: ', 'no-break space'],
    ['role: x\nname: again', '6: name: this key is already on line 2'],
    [file('to: /a, to: /b'), '6: files[0].to: this key is already'],
    ['files:\n  - to: /a\n    from: {{binary}}', '7: files[0].from: expected text', 'quotes'],
    ['role: {{dataFolder}}/role now', '5: role: expected text', 'unquoted {{'],
    ['folders: [/run/{{id}}]', '5: folders', 'single quotes'],
    ['role: ! test -e x', '5: role: YAML takes a leading !'],
    ['role: kv \\\n  --role', '5: role: YAML joins these lines', '| block'],
    ['collect: [*.log]', '5: collect[0]: no anchor', 'quote it'],
    ['---\nname: b', '5: expected one YAML document'],
  ]);
});

describe('keys and types', () => {
  refuses([
    ['pakages: []', '5: pakages: unknown key. Did you mean `packages`?'],
    ['client_port: 1', '5: client_port: unknown key. Did you mean `clientPort`?'],
    ['zebra: 1', '5: zebra: unknown key. Expected one of version, name, packages'],
    [file('to: /a, form: b'), '6: files[0].form: unknown key. Did you mean `from`?'],
    ['replicas: { mni: 1 }', '5: replicas.mni: unknown key. Did you mean `min`?'],
    ['replicas: 3', '5: replicas: expected a range', '[3, 5]', 'but found 3'],
    ['replicas:\n  - 3\n  - 10', '7: replicas[1]: expected a number of replicas from 1 to 9'],
    ['replicas: { min: 5, max: 3 }', '5: replicas: expected min to be at most max'],
    ['packages: redis', '5: packages: expected a list of Debian packages, but found "redis"'],
    ['packages: [ok, a b]', '5: packages[1]: expected the name of one Debian package'],
    ['packages: [--purge]', '5: packages[0]: expected the name of one Debian package'],
    ['packages: [sudo-]', '5: packages[0]: expected the name of one Debian package'],
    ['clientPort: 70000', '5: clientPort: expected a port from 1 to 65535, but found 70000'],
    ["clientPort: '80'", '5: clientPort: expected a port', 'Leave the quotes out'],
    ['memory: lots', '5: memory: "lots" is not a valid size', '512M'],
    ['role:', '5: role: expected a shell command, but found nothing'],
    ['role: true', '5: role: expected a shell command, but found true', 'quote it'],
    ['role: |\n  a\n  fi', '5: role: expected a POSIX shell script, but at its line 2'],
    ['isolate: x', '5: isolate: expected `heal` as well'],
    ['heal: x', '5: heal: expected `isolate` as well'],
    [file('content: a'), '6: files[0].to: this key is missing'],
    [file('to: /a'), '6: files[0]: expected one of from, template and content, but found none'],
    [file('to: /a, from: b, content: c'), '6: files[0]: ', 'found from and content'],
    [file('to: /a, from: b, on: both'), '6: files[0].on: expected replicas, control or all'],
    [file('to: /a, from: b, mode: 493'), '6: files[0].mode: expected three octal digits'],
    [file('to: /a, from: b, mode: 4755'), '6: files[0].mode: expected three octal digits'],
  ]);

  it('reports several at once, a misspelt key before the one it leaves missing', async () => {
    const text = await refusal('version: 1\nname: a b\nstart: a\nhelath: b');
    expect(text.match(/^p.yaml:\d: \w+/gm)).toEqual([
      'p.yaml:2: name',
      'p.yaml:4: helath',
      'p.yaml:1: health',
    ]);
  });

  it.each(['', '# nothing\n', 'words', '- a'])('refuses the document %j', async (text) => {
    expect(await refusal(text)).toMatch(/^p.yaml:1: expected a mapping with at least `version`/);
  });

  it('refuses a newer version by name, and not its new keys', async () => {
    expect(await refusal('novelty: 1\nversion: 2')).toMatch(
      /^p.yaml:2: version: .* format version 2, .* reads version 1.\nUpgrade/,
    );
  });
});

describe('paths', () => {
  refuses([
    ['dataFolder: data', '5: dataFolder: expected an absolute path'],
    ['dataFolder: /srv/kv/', '5: dataFolder: ', 'Write it as /srv/kv.'],
    ['dataFolder: /srv/../etc', '5: dataFolder: expected a path with no ., ..'],
    ['dataFolder: /srv/a b', '5: dataFolder: expected a path of at most 255 letters'],
    ['collect: [/var/log/kv/*.log]', '5: collect[0]: ', 'Wildcards'],
    ...['/', '/etc', '/etc/kv', '/var', '/var/lib', '/usr/lib/kv', '/proc/1', '/home/allocdb'].map(
      (path) => [`dataFolder: ${path}`, '5: dataFolder: ', `${path} belongs to the system`],
    ),
    ['folders: [/run/kv, /etc]', '5: folders[1]: ', '/etc belongs to the system'],
    ['logFile: /var/log', '5: logFile: ', 'under /var/log/kv.'],
    ['logFile: /var/lib/kv/{{name}}/log', '5: logFile: expected a path outside the data folder'],
    ['collect: [/a/x, /b/x]', '5: collect[1]: the log bundle already has a file named x'],
    ['collect: [/a/status.txt]', '5: collect[0]: the log bundle already has'],
    [file("to: '{{dataFolder}}/a', from: a"), '6: files[0].to: expected a path outside the data'],
    [file('to: /var/lib/kv, from: a'), '6: files[0].to: /var/lib/kv clashes with /var/lib/kv/'],
    [file('to: /usr/local/bin, from: a'), '6: files[0].to: ', 'is a folder'],
    [`${file('to: /a, from: a')}\n  - { to: /a, from: b, on: all }`, '7: files[1].to: /a clashes'],
  ]);
});

describe('templates', () => {
  refuses([
    [
      'role: |\n  a {{id}}\n\n  b {{adress}}',
      '8: role: unknown variable "adress". Known here: id, name, address,',
      'Did you mean `address`?',
    ],
    ['role: |\n  {{#peers}}{{last}}{{/peers}}\n  {{last}}', '7: role: unknown variable "last"'],
    ['role: a {{^replicas}}{{nope}}{{/replicas}}', '5: role: unknown variable "nope"'],
    ['role: a {{constructor}}', '5: role: unknown variable "constructor"'],
    ['role: a {{clientPort}}', '5: role: unknown', 'Give the profile a `clientPort`'],
    ['role: a {{peers}}', '5: role: expected a single value, but peers is a list'],
    ['role: a {{> other}}', '5: role: partials are not supported'],
    ['role: |\n  a\n  {{#peers}}\n  b\n  c', '7: role: not a valid template: Unclosed section'],
    ['role: |\n  {{id}}\n  {{id\n  b', '7: role: not a valid template: Unclosed tag'],
    ['dataFolder: /srv/{{dataFolder}}', '5: dataFolder: unknown variable "dataFolder"'],
    [file("to: /a, content: '{{id}}', on: all"), '6: files[0].content: ', 'is no replica'],
    [
      file("to: /a, from: '{{binary}}'"),
      '6: files[0].from: this profile needs a binary',
      '--local',
    ],
    [file('to: /a, template: absent'), '6: files[0].template: Cannot read', 'no such file'],
  ]);

  it("names a template file's own line", async () => {
    const beside = { 'conf/t': 'a\n{{id}}\n{{ quorom }}\n' };
    expect(await refusal(MINIMAL + file('to: /a, template: conf/t'), { beside })).toMatch(
      /^conf\/t:3: files\[0\].template: unknown variable "quorom"/,
    );
  });
});

describe('limits', () => {
  const tenOf = (name) => `[${Array(10).fill(name).join(',')}]`;
  const bomb = [1, 2, 3, 4, 5, 6, 7, 8].map((n) => `a${n}: &a${n} ${tenOf(`*a${n - 1}`)}`);
  const loops = (depth, body) =>
    `role: a ${'{{#replicas}}'.repeat(depth)}${body}${'{{/replicas}}'.repeat(depth)}`;

  it.each([
    ['size', `# ${'x'.repeat(2 ** 18)}`, 'larger than the limit'],
    ['brackets', `role: ${'['.repeat(50_000)}`, 'deeper than the limit of 16'],
    ['aliases', `role: &a a\ncollect: [${'*a,'.repeat(101)}]`, 'more aliases than the limit'],
    ['aliases of aliases', `a0: &a0 x\n${bomb.join('\n')}`, 'aliases expand to more than'],
    ['list length', `packages: [${'ab,'.repeat(201)}]`, 'at most 200'],
    ['sections', loops(5000, ''), 'past the limits'],
    ['output', loops(8, 'x'.repeat(1000)), 'past the limits'],
    ['mistakes shown', `packages: [${'A,'.repeat(50)}]`, 'There are 50 mistakes in all'],
  ])('on %s', async (_, added, expected) => {
    expect(await refusal(MINIMAL + added)).toContain(expected);
  });
});

describe('the request', () => {
  it.each([
    ['replicas: [5, 1]', 3, 'replica count of 1 or 5, not 3'],
    ['replicas: { max: 2 }', 3, 'replica count of 1 or 2, not 3'],
    ['', 10, '8 or 9, not 10'],
    ['', 1.5, 'not 1.5'],
  ])('with %j and %d replicas', async (added, replicas, expected) => {
    expect(await refusal(MINIMAL + added, { replicas })).toContain(expected);
  });

  it('for a misspelt built-in', async () => {
    await expect(loadService({ profile: 'ectd', replicas: 3 })).rejects.toMatchObject({
      message: expect.stringContaining('no built-in profile "ectd"'),
      hint: expect.stringContaining('Did you mean `etcd`?'),
    });
  });

  it('for a missing file', async () => {
    const request = { profile: 'absent.yaml', replicas: 3 };
    await expect(loadService(request)).rejects.toThrow(/absent.yaml: there is no such file/);
  });
});

describe('invariants, operations, coverage and env', () => {
  const members = (more) => `membership:\n  add: kv add\n  remove: kv remove\n  ${more}`;
  refuses([
    ['digets: kv dump', '5: digets: unknown key. Did you mean `digest`?'],
    ['digest: kv dump |', '5: digest: expected a POSIX shell script'],
    ['digest: kv dump {{adress}}', '5: digest: unknown variable', '`address`'],
    ['checks: kv fsck', '5: checks: expected a mapping from names to commands'],
    ['checks:\n  my check: kv fsck', '6: checks.my check: expected a name'],
    ['checks:\n  fsck: true', '6: checks.fsck: expected a shell command', 'quote it'],
    ['actions: [compact]', '5: actions: expected a mapping from names to commands'],
    ['actions:\n  Compact: kv compact', '6: actions.Compact: expected a name'],
    ['actions:\n  compact:', '6: actions.compact: expected a shell command, or a mapping'],
    ['actions:\n  slow: { apply: a, undo: b }', '6: actions.slow.undo: unknown key', 'heal'],
    ['actions:\n  slow: { heal: b }', '6: actions.slow.apply: this key is missing'],
    ['actions:\n  slow:\n    apply: a\n    heal: if b', '8: actions.slow.heal: expected a POSIX'],
    ['actions:\n  a: { apply: a, target: leader }', '6: actions.a.target', '`role`'],
    ['actions:\n  a: { apply: a, target: all }', '6: actions.a.target: expected leader, follower'],
    ['actions:\n  a: { apply: a, timeout: 30 }', '6: actions.a.timeout: expected a duration'],
    ['actions:\n  a: { apply: a, timeout: 1h }', '6: actions.a.timeout: expected at most 600s'],
    ['actions:\n  a: kv drop {{memberId}}', '6: actions.a: unknown variable "memberId"'],
    ['membership:\n  add: kv add', '5: membership.remove: this key is missing'],
    [members('promot: x'), '8: membership.promot: unknown key. Did you mean `promote`?'],
    [members('promote: kv up {{memberID}}'), '8: membership.promote: unknown variable', 'memberId'],
    [members('initial: 0'), '8: membership.initial: expected a number of replicas'],
    ['role: echo {{#members}}x{{/members}}', '5: role: unknown variable', '`membership`'],
    ["coverage:\n  sent: 'sent (snapshot'", '6: coverage.sent: Invalid regular expression'],
    ["coverage:\n  any: 'a|'", '6: coverage.any: this matches every line'],
    ['coverage:\n  a,b: x', '6: coverage.a,b: expected a name'],
    [
      'parameters:\n  n:\n    default: 9\n    vary:\n      - 5\n      - many',
      '10: parameters.n.vary[1]: expected a whole number',
    ],
    ['parameters:\n  n: { default: 9, min: 6, vary: [5] }', '6: parameters.n.vary[0]', 'from 6'],
    ['parameters:\n  n: { default: 9, vary: [] }', '6: parameters.n.vary: expected at least one'],
    ['env: [A=1]', '5: env: expected a mapping from names to values'],
    ['env:\n  MY-LOG: debug', '6: env.MY-LOG: expected a name'],
    ['env:\n  TESTBED_ADDED: x', '6: env.TESTBED_ADDED: the testbed sets'],
    ['env:\n  PATH: /opt/bin:$PATH', '6: env.PATH: no shell expands $PATH'],
    ["env:\n  A: 1\n  B: '{{port}}'", '7: env.B: unknown variable "port"'],
  ]);

  it.each([
    [{ members: 2 }, 'has no `membership`'],
    [{ members: 4 }, '--members 4 is more than the 3 replicas'],
    [{ upgradeTo: { kv: '/new' } }, 'no binary "kv" to upgrade'],
  ])('%j is refused', async (request, problem) => {
    expect(await refusal(MINIMAL, request)).toContain(problem);
  });
});
