import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { read } from '../runs/store.js';
import { moduleWith, ownBed } from './own-bed.js';

const kinds = ({ operations }) => [...new Set(operations.map((o) => `${o.f} ${o.outcome}`))].sort();

describe('a client module', () => {
  it("gets a verdict as the profile's client, with a package from its folder and with ours", async () => {
    const { bed, save, run } = await ownBed();
    mkdirSync(join(bed.workspace, 'node_modules', 'lib'), { recursive: true });
    save('node_modules/lib/index.js', 'exports.word = "loaded";');
    const imports = `import { word } from 'lib'; import { TestbedError } from 'allocdb-qemu-testbed';
      console.log(word, TestbedError.name); setInterval(() => {}, 1000);`;
    bed.client = { path: save('my client.mjs', imports + moduleWith()), on: 'control', args: [] };
    const result = await run(undefined);
    expect([result.verdict, kinds(result)]).toEqual(['valid', ['read ok', 'write ok']]);
    expect(new Set(result.operations.map(({ replica }) => replica))).toEqual(new Set([1, 2, 3]));
    expect(read(result, 'logs/client.log')).toMatch(/Z module: loaded TestbedError\n$/);
    expect(bed.streams.every(({ destroyed }) => destroyed)).toBe(true);
  });

  it('is refused a connection, and not accepted and dropped, where the guest refuses', async () => {
    const { bed, save, run } = await ownBed();
    const { guest } = bed;
    const refuse = () => Promise.reject(new Error('Connection refused'));
    bed.guest = (name) => ({ ...guest(name), ...(name === 3 && { connect: refuse }) });
    const open = "({ address }) => get(address, 'any').then(() => undefined)";
    const { operations } = await run(save('a.mjs', moduleWith({ open })));
    expect(operations.find(({ replica }) => replica === 3)).toMatchObject({
      outcome: 'fail',
      error: 'fetch failed: connect ECONNREFUSED: Connection refused',
    });
  });

  it('is caught when it drops writes', async () => {
    const { save, run } = await ownBed();
    const write = '({ address, key, value }) => ++state.count % 4 && put(address, key, value)';
    expect((await run(save('a.mjs', moduleWith({ write })))).verdict).toBe('invalid');
  });

  it('is never valid if it answers undefined for null', async () => {
    const { bed, save, run } = await ownBed();
    const odd = 'async ({ address, key }) => ++state.count % 9 ? get(address, key) : undefined';
    expect(await run(save('a.mjs', moduleWith({ read: odd })))).toMatchObject({
      verdict: 'unknown',
      reason: expect.stringContaining('answered read with `undefined`, and must give a string'),
    });
    expect(bed.warnings()).toEqual([expect.stringContaining('check-client')]);
  });

  it('costs only unknown calls when it exits, throws out of turn or hangs', async () => {
    const { bed, save, run } = await ownBed();
    const write = `({ address, key, value }) => {
      if (value === '5') setTimeout(() => { throw new Error('out of turn'); });
      if (value === '10') return new Promise(() => {});
      return put(address, key, value).then(() => value === '20' && process.exit(3) || undefined);
    }`;
    const result = await run(save('a.mjs', moduleWith({ write })), { callTimeout: '1s' });
    expect(result.verdict).toBe('valid');
    expect(result.operations.find(({ input }) => input === 20)).toMatchObject({
      outcome: 'unknown',
      error: 'the module exited with 3',
    });
    expect(result.operations.find(({ input }) => input === 10).outcome).toBe('unknown');
    expect(read(result, 'logs/client.log')).toContain('[uncaught] Error: out of turn');
    expect(bed.warnings()).toEqual([expect.stringContaining('broke down once')]);
  });

  it.each([
    [{ write: undefined, wirte: '() => {}' }, {}, /needs write, which the client .* exports wirte/],
    [{}, { workload: 'lock' }, /lock needs acquire and release and holder/],
    [{}, { options: { reads: 'serializable' } }, /needs staleRead/],
    [{}, { workload: 'reservation' }, /makes its own calls, and takes no client/],
    [{}, { clientOn: 'replica' }, /is a module, which runs on the host/],
    [{}, { client: 'nowhere.mjs' }, /does not exist/],
    [{ read: '{{' }, {}, /Cannot load the client .*a.mjs: Unexpected/],
    [{ read: 'process.exit(4)' }, {}, /Cannot load the client .*it exited with 4/],
  ])('with %j and %j is refused before the reset', async (parts, options, message) => {
    const { bed, save, run } = await ownBed();
    const error = await run(save('a.mjs', moduleWith(parts)), options).catch((thrown) => thrown);
    expect(`${error.message} ${error.hint}`).toMatch(message);
    expect([error.code, bed.resets]).toEqual(['input', 0]);
  });
});
