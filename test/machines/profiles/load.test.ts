import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { loadService } from '../../../src/machines/profiles/load.js';
import { renderCommand, renderText } from '../../../src/machines/profiles/template.js';
import { scratchFolder } from '../../support/scratch.js';
import { load, MINIMAL, writeProfile } from './support.js';

const contentOf = async (template, options) => {
  const profile = `${MINIMAL}clientPort: 7000\nfiles: [{ to: /etc/kv, template: t }]`;
  const { replicas } = await load(profile, { beside: { t: template }, ...options });
  return replicas.map(({ files }) => files[0].content);
};

it('gives a profile of four lines its defaults', async () => {
  expect(await load(MINIMAL, { replicas: 1 })).toEqual({
    name: 'kv',
    packages: [],
    control: { files: [] },
    replicas: [
      {
        id: 1,
        dataFolder: '/var/lib/kv/replica-1',
        logFile: '/var/log/kv/replica-1.log',
        folders: [],
        collect: [],
        files: [],
        commands: { start: 'exec kv\n', health: 'kv ping\n' },
      },
    ],
  });
});

it('reads the settings, and fills variables into paths', async () => {
  const service = await load(`${MINIMAL}
packages: [libstdc++6, kv, kv]
replicas: { min: 3 }
memory: 1G
protocol: etcd
dataFolder: /data/{{name}}
logFile: /var/log/{{id}}.txt
folders: ['/run/kv-{{id}}']
collect: ['{{dataFolder}}/audit']`);
  expect(service).toMatchObject({ packages: ['libstdc++6', 'kv'], memoryMiB: 1024 });
  expect(service.replicas[1]).toMatchObject({
    dataFolder: '/data/replica-2',
    logFile: '/var/log/2.txt',
    folders: ['/run/kv-2'],
    collect: ['/data/replica-2/audit'],
  });
  expect(JSON.parse(JSON.stringify(service))).toEqual(service);
});

it('gives startFirst and join to replica 1 alone', async () => {
  const { replicas } = await load(`${MINIMAL}startFirst: kv --found\njoin: kv add {{quorum}}`);
  expect(replicas.map(({ commands }) => [commands.start, commands.join])).toEqual([
    ['kv --found\n', 'kv add 2\n'],
    ['exec kv\n', undefined],
    ['exec kv\n', undefined],
  ]);
});

it('runs no command on the host', async () => {
  const witness = join(scratchFolder(), 'ran');
  await load(`${MINIMAL}setup: |\n  set +n\n  touch ${witness}\n  : $(touch ${witness})`);
  expect(existsSync(witness)).toBe(false);
});

describe('templates', () => {
  it('know the replica and the cluster', async () => {
    const own = '{{id}} {{name}} {{address}} {{managementAddress}} {{first}} {{dataFolder}}';
    const shared = '{{clientPort}} {{replicaCount}} {{quorum}} {{firstAddress}}';
    expect((await contentOf(`${own}|${shared}`, { replicas: 4 }))[1]).toBe(
      '2 replica-2 172.31.1.12 172.31.0.12 false /var/lib/kv/replica-2|7000 4 3 172.31.1.11',
    );
  });

  it('loop over peers, whose first and last count within the list', async () => {
    const template = '{{#peers}}{{#first}}[{{/first}}{{id}}{{^last}},{{/last}}{{/peers}}';
    expect(await contentOf(template)).toEqual(['[2,3', '[1,3', '[1,2']);
    expect(await contentOf(template, { replicas: 1 })).toEqual(['']);
  });

  it("give each item of a list its own paths, not the reader's", async () => {
    const [first] = await contentOf('{{#peers}}{{logFile}} {{/peers}}', { replicas: 2 });
    expect(first).toBe('/var/log/kv/replica-2.log ');
  });

  it('can hold literal braces', async () => {
    const [first] = await contentOf('{{=<% %>=}}{{ .Name }} <%id%>');
    expect(first).toBe('{{ .Name }} 1');
  });

  it.each(['{{dataFolder}}', '{{{dataFolder}}}', '{{& dataFolder}}'])(
    'quote %s in a command, and leave it be in a file',
    (tag) => {
      const scope = { variables: { dataFolder: `a b'<$c>` } };
      expect(renderCommand({ text: tag }, scope)).toBe(`'a b'\\''<$c>'`);
      expect(renderText({ text: tag }, scope)).toBe(`a b'<$c>`);
    },
  );
});

describe('files', () => {
  it('go to the guests that `on` names', async () => {
    const { control, replicas } = await load(`${MINIMAL}files:
  - { to: /etc/r, content: r }
  - { to: /etc/c, content: '{{#replicas}}{{id}}{{/replicas}}', on: control }
  - { to: /etc/a, content: '', on: all }`);
    expect(replicas[2].files.map(({ to }) => to)).toEqual(['/etc/r', '/etc/a']);
    expect(control.files).toEqual([
      { to: '/etc/c', mode: 0o644, content: '123' },
      { to: '/etc/a', mode: 0o644, content: '' },
    ]);
  });

  it("come from the profile's folder, the home folder or the binary, and need not exist", async () => {
    const profile = writeProfile(`${MINIMAL}files:
  - { to: /usr/local/bin/kv, from: '{{binary}}' }
  - { to: /opt/kv/a, from: build/a b }
  - { to: /opt/kv/b, from: ~/b }`);
    const { replicas } = await loadService({
      profile,
      replicas: 1,
      binaries: { '{{binary}}': "/x y/it's&" },
    });
    expect(replicas[0].files).toEqual([
      { to: '/usr/local/bin/kv', mode: 0o755, hostPath: "/x y/it's&" },
      { to: '/opt/kv/a', mode: 0o644, hostPath: join(dirname(profile), 'build/a b') },
      { to: '/opt/kv/b', mode: 0o644, hostPath: join(homedir(), 'b') },
    ]);
  });

  it.each(['750', '0750', '0o750', "'750'", "'0750'"])('read mode %s as octal', async (mode) => {
    const { replicas } = await load(`${MINIMAL}files:
  - { to: /etc/a, content: a, mode: &mode ${mode} }
  - { to: /etc/b, content: b, mode: *mode }`);
    expect(replicas[0].files.map((file) => file.mode)).toEqual([0o750, 0o750]);
  });
});

describe('a profile as people save it', () => {
  const clean = `${MINIMAL}files:
  - to: /etc/kv
    template: t
    on: all
setup: |
  kv init \\
    --id {{id}} # café
`;
  const template = 'size={{replicaCount}}\né\n';
  const encodings = {
    'a byte-order mark': (text) => `\ufeff${text}`,
    CRLF: (text) => text.replaceAll('\n', '\r\n'),
    'UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    'UTF-16BE with no mark': (text) => Buffer.from(text, 'utf16le').swap16(),
  };
  const edits = {
    'trailing spaces': (text) => text.replaceAll('\n', ' \t\u00a0\n'),
    'blank lines around it': (text) => `\n \n${text}\n\n`,
    'no final newline': (text) => text.trimEnd(),
    'a YAML 1.1 directive': (text) => `%YAML 1.1\n---\n${text}`,
  };
  const expected = () => load(clean, { beside: { t: template } });

  it.each(Object.entries(encodings))('reads the same with %s', async (_, save) => {
    expect(await load(save(clean), { beside: { t: save(template) } })).toEqual(await expected());
  });

  it.each(Object.entries(edits))('reads the same with %s', async (_, edit) => {
    expect(await load(edit(clean), { beside: { t: template } })).toEqual(await expected());
  });
});
