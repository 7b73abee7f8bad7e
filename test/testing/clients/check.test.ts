import { statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { packageFile } from '../../../src/util/locations.js';
import { checkClient } from '../../../src/testing/runs/check-client/check.js';
import { moduleWith, ownBed, programWith } from './own-bed.js';

// Nothing here lags, so a wrong read need not be given two seconds to come right.
vi.mock('../../../src/util/wait.js', async (original) => {
  const wait = await original();
  return { ...wait, sleep: (ms, signal) => wait.sleep(ms === 100 ? 0 : ms, signal) };
});

const MEMORY = packageFile('test', 'testing', 'clients', 'memory-client.mjs');
const ALL = ['register', 'list-append', 'set', 'lease', 'lock', 'watch'];
const entry = ({ workloads }, name) => workloads.find(({ workload }) => workload === name);

it.each(ALL)('%s runs on a module', async (workload) => {
  const { bed, run } = await ownBed();
  const output = join(bed.workspace, 'run');
  const recorded = () => statSync(join(output, 'history.jsonl'), { throwIfNoEntry: false })?.size;
  const result = await run(MEMORY, { workload, clientArg: [], output }, () => recorded() > 30_000);
  expect(result, result.reason).toMatchObject({ verdict: 'valid', counts: { unknown: 0 } });
});

describe('check-client', () => {
  it('passes a correct client, and only notes that followers refuse', async () => {
    const { bed } = await ownBed();
    const check = await checkClient(bed, { client: MEMORY, clientArg: ['followers'] });
    expect(check.workloads).toMatchObject(ALL.map((workload) => ({ workload, status: 'ok' })));
    expect(entry(check, 'register').notes[0]).toBe('On replica 1, write was fail: not the leader');
    expect([check.ok, bed.resets]).toEqual([true, 0]);
  });

  it.each([
    ['undefined', 'register', 'answered read with `undefined`, and must give a string, or null'],
    ['empty', 'register', "answered read with '' for a key that was never written, and not null"],
    ['throws', 'register', 'write was unknown: no such method'],
    ['cas', 'register', 'answered cas with true when the key held another value'],
    ['echo', 'list-append', 'for a read between two appends'],
    ['token', 'lock', 'and not a token above 1'],
  ])('finds the mistake %s', async (mistake, workload, problem) => {
    const { bed } = await ownBed();
    const check = await checkClient(bed, { client: MEMORY, clientArg: [mistake] });
    expect(check.ok).toBe(false);
    expect(entry(check, workload).problems[0]).toContain(problem);
  });

  const putting = (more) => `({ address, key, value, failure }) => put(address, key, value)${more}`;
  it.each([
    ['', []],
    ['.catch(() => put(address, key, value))', [/sent a write again, which was applied twice/]],
    ['.catch((error) => { throw failure(error); })', [/a write that had been applied a failure/]],
  ])('loses the answer to put()%s', async (more, problems) => {
    const { bed, save } = await ownBed();
    const client = save('a.mjs', moduleWith({ write: putting(more) }));
    expect(entry(await checkClient(bed, { client }), 'register').problems).toEqual(
      problems.map((problem) => expect.stringMatching(problem)),
    );
  });

  it('says what a program lacks, and shows why it died', async () => {
    const { bed, save, ports } = await ownBed();
    const client = save('a', programWith('[ $f != cas ] || { echo no cas >&2; exit 1; }'));
    const check = await checkClient(bed, { client, clientArg: ports.map(String) });
    expect(entry(check, 'set')).toMatchObject({
      status: 'unsupported',
      missing: ['add', 'elements'],
    });
    expect(entry(check, 'register').problems[0]).toContain('cas was unknown: the program exited');
    expect(check.log).toContain('client 0 on control: no cas');
  });

  it('refuses under a fault, and without a client', async () => {
    const { bed } = await ownBed();
    await expect(checkClient(bed)).rejects.toThrow('names no client');
    await bed.fault.inject({ kind: 'isolate', target: 1 });
    await expect(checkClient(bed, { client: MEMORY })).rejects.toThrow('A fault is in force');
  });
});
