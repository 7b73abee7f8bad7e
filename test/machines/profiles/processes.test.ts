import { describe, expect, it } from 'vitest';
import { describeService } from '../../../src/cluster/prepare/info.js';
import { load, MINIMAL, refusal } from './support.js';

/** Three lines, with no `start`. */
const BARE = 'version: 1\nname: kv\nhealth: kv ping\n';

describe('named processes and helpers', () => {
  it('are filled in for their guests, in the order written', async () => {
    const service = await load(
      `${BARE}processes:\n  store: kv {{id}} {{helperAddress}}\n` +
        '  gate: { start: gate, waitFor: "ping {{address}}", respawn: true }\n' +
        'helpers:\n  locks: locks {{replicaCount}}\n',
    );
    expect(service.replicas[1].processes).toEqual([
      { name: 'store', start: 'kv 2 172.31.1.9\n', respawn: false },
      { name: 'gate', start: 'gate\n', waitFor: 'ping 172.31.1.12\n', respawn: true },
    ]);
    expect(service.control.helpers.processes[0].start).toBe('locks 3\n');
    expect(processNames(service)).toEqual({ processes: ['store', 'gate'], helpers: ['locks'] });
  });

  it.each([
    ['processes: { a: x }\nstart: y', 'p.yaml:5: start: this key cannot stand beside `processes`'],
    ['processes: { a: x }\ncrash: y', 'p.yaml:5: crash: this key cannot stand beside'],
    ['processes: {}', 'p.yaml:4: processes: expected 1 to 16 processes'],
    ['processes: [a, b]', 'processes: expected a mapping from names to commands'],
    ['processes: { Store: x }', 'processes.Store: expected a name'],
    ['processes: { console: x }', 'processes.console: this name is taken'],
    ['processes: { a: }', 'processes.a: expected a shell command, or a mapping with `start`'],
    ['processes: { a: { start: x, respawns: true } }', 'Did you mean `respawn`?'],
    ['processes: { a: { waitFor: x } }', 'processes.a.start: this key is missing'],
    ['processes:\n  a: x\n  b: if', 'p.yaml:6: processes.b: expected a POSIX shell script'],
    ['start: x\nhelpers: { a: "x {{id}}" }', 'The control guest is no replica'],
    ['start: x {{helperAddress}}', 'Give the profile `helpers`'],
  ])('refuses %j', async (text, message) => {
    expect(await refusal(`${BARE}${text}\n`)).toContain(message);
  });
});

describe('binaries', () => {
  const installed = ({ files }) => files.map(({ to, hostPath }) => `${to} ${hostPath}`);

  it('come from the paths given, or else from those of the profile', async () => {
    const { control, replicas } = await load(
      `${MINIMAL}binaries: { kv: /usual/kv, gate: /usual/gate, locks: { on: control } }\n`,
      { binaries: { gate: '/new/gate', locks: '/new/locks', dropped: '/old' } },
    );
    expect(installed(replicas[0])).toEqual([
      '/usr/local/bin/kv /usual/kv',
      '/usr/local/bin/gate /new/gate',
    ]);
    expect(installed(control)).toEqual(['/usr/local/bin/locks /new/locks']);
    expect(replicas[0].files[0].mode).toBe(0o755);
  });

  it('that are optional are installed only if they have a path', async () => {
    const optional =
      '{ a: { optional: true }, b: { optional: true }, c: { optional: true, from: /c } }';
    const { replicas } = await load(`${MINIMAL}binaries: ${optional}\n`, { binaries: { b: '/b' } });
    expect(installed(replicas[0])).toEqual(['/usr/local/bin/b /b', '/usr/local/bin/c /c']);
  });

  it.each([
    ['{ kv: , more: { optional: true } }', {}, 'needs the binary kv.'],
    ['[kv, constructor]', {}, 'Give --binary kv=PATH --binary constructor=PATH.'],
    ['[store]', { newBinaries: ['stor'] }, 'no binary "stor".\nDid you mean `store`?'],
    ['{ ../kv: /kv }', {}, 'expected a name'],
    ['{ http-request: /x }', {}, 'the testbed has a program of this name'],
    ["{ kv: '{{binary}}' }", {}, 'expected a plain path'],
    ['{ kv: { form: /x } }', {}, 'Did you mean `from`?'],
    ['[kv, kv]', { binaries: { kv: '/kv' } }, 'clashes with /usr/local/bin/kv'],
  ])('refuses %s', async (text, request, message) => {
    expect(await refusal(`${MINIMAL}binaries: ${text}\n`, request)).toContain(message);
  });
});

it('adds the package that FUSE needs', async () => {
  expect(await load(`${MINIMAL}modules: [tun, fuse]\n`)).toMatchObject({
    modules: ['tun', 'fuse'],
    packages: ['fuse3'],
  });
  expect(await refusal(`${MINIMAL}modules: ['fuse; x']\n`)).toContain('one kernel module');
});

it('adds no key to the service of a profile that uses none of these, whose digest stays', async () => {
  const service = JSON.parse(JSON.stringify(await load(MINIMAL)));
  expect(Object.keys(service)).toEqual(['name', 'packages', 'control', 'replicas']);
  expect(service.control).toEqual({ files: [] });
  expect(JSON.stringify(service.replicas[0])).toMatch(
    /"commands":\{"start":.*,"health":[^,]*\}\}$/,
  );
});

function processNames(service) {
  const { processes, helpers } = describeService(service);
  return { processes, helpers };
}
