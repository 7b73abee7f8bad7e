import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { TestbedError } from '../../../src/util/errors.js';
import { linearizable } from '../../../src/checking/checkers/linearizable.js';
import { readHistory } from '../../../src/checking/history/read.js';
import { abortWhen } from './loopback-bed.js';
import { read, store } from './store.js';

const historyOf = ({ folder }) => readHistory(join(folder, 'history.jsonl'));
const calling = (next) => ({ name: 'mine', check: 'register', start: () => () => ({ next }) });
const nothing = { f: 'read', send: async () => null };

describe('a run', () => {
  it("loads the manual's example, and leaves a whole folder", async () => {
    const { bed, run } = await store();
    bed.logs['replica-2'] = 'log of replica-2';
    const result = await run({ seed: 7, options: { keys: '4' } });
    expect(result).toMatchObject({ verdict: 'valid', seed: 7, interrupted: false, violations: [] });
    expect(readdirSync(result.folder, { recursive: true }).sort()).toEqual([
      'history.jsonl',
      'junit.xml',
      'logs',
      'logs/collected.tar.gz',
      'logs/control-console.log',
      ...[1, 2, 3].flatMap((id) => [`logs/replica-${id}-console.log`, `logs/replica-${id}.log`]),
      'report.html',
      'result.json',
      'schedule.yaml',
      'timeline.jsonl',
    ]);
    expect(result.report).toBe(join(result.folder, 'report.html'));
    expect(read(result, 'logs/replica-2.log')).toBe('log of replica-2');
    expect(read(result, 'timeline.jsonl').match(/(?<="action":")\w+/g)).toEqual(['fault', 'heal']);
    expect(JSON.parse(read(result, 'result.json'))).toMatchObject({
      faults: [{ label: 'partition 1 2,3' }],
      leaders: [{ leaders: [1] }],
    });
    const operations = await historyOf(result);
    expect(result.counts).toEqual({ ok: operations.length, fail: 0, unknown: 0 });
    expect(new Set(operations.map(({ replica }) => replica))).toEqual(new Set([1, 2, 3]));
    const last = operations.slice(-4).map(({ f, key }) => `${f} ${key}`);
    expect(last.sort()).toEqual(['read k0', 'read k1', 'read k2', 'read k3']);
    expect(bed.streams.map(({ destroyed }) => destroyed)).toEqual(Array(10).fill(true));
    expect([bed.resets, bed.inForce.size, bed.warnings()]).toEqual([1, 0, []]);
  });

  it('replays its own schedule into another folder', async () => {
    const { run } = await store();
    const first = await run({ faults: ['loss'], duration: '300ms' });
    const second = await run({
      schedule: join(first.folder, 'schedule.yaml'),
      duration: undefined,
    });
    expect(second.folder).not.toBe(first.folder);
    expect(read(second, 'schedule.yaml')).toBe(read(first, 'schedule.yaml'));
  });

  it('finds lost writes with its final reads, although the cluster is not healthy', async () => {
    const { bed, data, run } = await store();
    bed.waitUntilHealthy = async () => Promise.reject(new Error(`down ${data.clear()}`));
    expect(await run()).toMatchObject({ verdict: 'invalid' });
  });

  it('names the fault that came between a write and the read that missed it', async () => {
    const { data, run } = await store({ apply: () => (data.clear(), () => {}) });
    const result = await run({ faults: ['power-off'], options: { keys: '30' } });
    const [{ message, faults }] = result.violations;
    expect(faults).toEqual(['power-off 1']);
    expect(message).toMatch(/A fault came during or between these operations: power-off 1 \(/);
    for (const name of ['report.html', 'junit.xml', 'result.json']) {
      expect(read(result, name)).toContain('these operations: power-off 1');
    }
  });

  it('says what it covered, and that the leader never changed', async () => {
    const { run } = await store();
    const result = await run();
    expect(result.coverage).toMatchObject({
      faultsApplied: { partition: 1 },
      leaderChanges: 0,
      finalReads: 3,
      notes: [expect.stringMatching(/^partition 1 2,3 .* and no other replica took over.$/)],
    });
    expect(result.coverage.succeeded.write.during).toBeGreaterThan(0);
    expect(read(result, 'report.html')).toContain('no other replica took over');
    expect(read(result, 'report.html')).toContain('href="logs/replica-2.log"');
    expect(read(result, 'junit.xml')).toContain('name="faults_applied" value="partition:1"');
  });

  it('says that a workload makes no final reads', async () => {
    const { run } = await store();
    const { coverage } = await run({ workload: calling(() => nothing), duration: '50ms' });
    expect(coverage.notes[0]).toContain('The workload has no finalRead');
  });

  it('takes a time-out as unknown, and goes on as another process', async () => {
    const { run, until } = await store({ hangs: (id) => id === 2 });
    const limits = { callTimeout: '100ms', recoveryTimeout: '500ms' };
    const result = await run({ faults: ['none'], clients: 3, ...limits, ...until(150) });
    const late = (await historyOf(result)).filter(({ replica }) => replica === 2).slice(0, 2);
    const ending = { outcome: 'unknown', error: 'no answer within 100ms' };
    expect(late).toMatchObject([1, 4].map((process) => ({ process, ...ending })));
    expect(result.findings).toMatchObject([{ name: 'never-recovered', replica: 2 }]);
  });

  it('says why the final reads of a cluster that seems healthy did not succeed', async () => {
    const { run } = await store({ hangs: (_, { method }) => method === 'GET' });
    const limits = { callTimeout: '100ms', recoveryTimeout: '200ms' };
    const { findings } = await run({ faults: ['none'], ...limits });
    const evidence = ["A client's last call ended with: no answer within 100ms"];
    expect(findings).toMatchObject([{ name: 'never-recovered', evidence }]);
  });

  it('heals and checks when it is interrupted under a fault', async () => {
    const { bed, state, run } = await store();
    const signal = abortWhen(() => bed.inForce.size > 0 && state.requests > 30);
    const result = await run({ duration: '20s', signal });
    expect(result).toMatchObject({ verdict: 'unknown', interrupted: true });
    expect(result.reason).toContain('The run was interrupted');
    expect(read(result, 'junit.xml')).toContain('errors="1"');
    expect(bed.inForce.size).toBe(0);
    expect(read(result, 'report.html')).toContain('partition 1 2,3');
  });

  it('uses the checker of a workload, and survives logs that cannot be had', async () => {
    const { bed, run } = await store();
    bed.collectLogs = () => Promise.reject(new Error('No route.'));
    const check = linearizable({ initial: 0, step: () => undefined });
    const result = await run({ workload: { ...calling(() => nothing), check }, duration: '50ms' });
    expect(result.verdict).toBe('invalid');
    expect(bed.warnings()).toContain('Could not save collected.tar.gz. No route.');
  });

  it('lets no second run in', async () => {
    const { bed, run } = await store();
    const stop = new AbortController();
    const first = run({ duration: '1m', signal: stop.signal });
    await vi.waitUntil(() => bed.resets === 1, { timeout: 30_000 });
    await expect(run()).rejects.toMatchObject({ code: 'busy' });
    stop.abort();
    await first;
    expect(bed.resets).toBe(1);
  });
});

describe('the verdict is unknown', () => {
  const fails = (message) => () => Promise.reject(new TestbedError('guest', message, ''));
  const doubted = (reason) => ({ verdict: 'unknown', reason: expect.stringMatching(reason) });

  it('if no fault was applied', async () => {
    const { run } = await store({ apply: fails('It would not.') });
    const result = await run();
    expect(result).toMatchObject(doubted(/No fault was applied.*It would not/));
    expect(JSON.parse(read(result, 'result.json')).faults[0].error).toBe('It would not.');
  });

  it('if the replicas had a way round its network faults', async () => {
    const { bed, data, run } = await store();
    const link = { from: 1, to: 2, packets: 1 };
    const earlier = { ...link, from: 3, lastAt: new Date(0).toISOString() };
    bed.managementTraffic = async () => [earlier, { ...link, lastAt: new Date().toISOString() }];
    expect(await run()).toMatchObject(doubted(/over the management network \(1 to 2\)/));
    data.clear();
    expect((await run({ faults: ['none'] })).verdict).toBe('valid');
  });

  it('if a fault cannot be healed', async () => {
    const { run } = await store({ apply: () => fails('It is stuck.') });
    expect(await run()).toMatchObject(doubted('could not be healed: It is stuck.'));
  });

  it('if the cluster does not recover', async () => {
    let down = false;
    const { bed, run } = await store({ hangs: () => down });
    bed.waitUntilHealthy = () => {
      down = true;
      return fails('replica-2 failed:\nits log')();
    };
    expect(await run({ callTimeout: '200ms', recoveryTimeout: '200ms' })).toMatchObject(
      doubted('did not recover: replica-2 failed. The final reads of 3 of 3 keys did not'),
    );
  });

  it('if nothing answers, which slows the clients down', async () => {
    const { bed, run } = await store();
    bed.guest = () => ({ connect: fails('Refused.'), logs: async () => {} });
    const result = await run({ faults: ['none'], clients: 1, recoveryTimeout: '1ms' });
    expect(result).toMatchObject(doubted(/Only 0 of \d+ operations succeeded.*"Refused."/));
    expect(result.counts.unknown).toBe(0);
    expect(result.counts.fail).toBeLessThan(15);
  });
});

describe('a run that breaks off', () => {
  const broken = () => JSON.parse('{');
  it.each([
    ['throws', broken, /The workload mine failed: .*JSON/],
    ['gives a bad call', () => ({ ...nothing, key: 5 }), /a call that is not valid. key/],
    ['gives a value that is no JSON', () => ({ ...nothing, value: 5n }), /mine failed.*BigInt/],
    ['gives what its model does not take', () => ({ ...nothing, f: 'add' }), /cannot check/],
  ])('heals, and keeps its history, if the workload %s', async (_, wrong, message) => {
    const { bed, run } = await store();
    const workload = calling(() => (bed.inForce.size > 0 ? wrong() : nothing));
    const folder = join(bed.workspace, 'out');
    const error = await run({ workload, output: folder }).catch((thrown) => thrown);
    expect(error.message).toMatch(message);
    expect(error.hint).toContain(folder);
    expect(bed.inForce.size).toBe(0);
    expect((await historyOf({ folder })).length).toBeGreaterThan(0);
    expect(JSON.parse(read({ folder }, 'result.json')).verdict).toBe('unknown');
  });

  it('is not valid if its checker says so with a violation', async () => {
    const { run } = await store();
    const violations = [{ message: 'Lost.', operations: [] }];
    const workload = { ...calling(() => nothing), check: () => ({ verdict: 'valid', violations }) };
    await expect(run({ workload })).rejects.toThrow('violations with the verdict valid');
  });

  it('leaves no folder if the reset fails', async () => {
    const { bed, run } = await store();
    bed.reset = () => Promise.reject(new Error('No QEMU.'));
    await expect(run()).rejects.toThrow('No QEMU.');
    expect(readdirSync(join(bed.workspace, 'runs'))).toEqual(['.lock']);
  });
});

describe('bad input is refused before anything changes', () => {
  it.each([
    [{ workload: 'regster' }, /no built-in workload.*Did you mean `register`/],
    [{ workload: './nowhere.js' }, /no module at that path/],
    [{ workload: 'reservation' }, /speaks allocdb, and the profile loopback has the protocol etcd/],
    [{ workload: { name: '../x', check: 'heap' } }, /name: expected.*check: expected.*start: /],
    [{ workload: { ...calling(), start: async () => {} } }, /`start` must return the function/],
    [{ options: { kyes: '1' } }, /no option "kyes".*Did you mean `keys`/],
    [{ faults: ['partiton'] }, /not a kind of fault.*Did you mean `partition`/],
    [{ faults: ['none', 'loss'] }, /or only none/],
    [{ faults: ['constructor'] }, /not a kind of fault/],
    [{ faults: ['file-corrupt'] }, /cannot be undone/],
    [{ faults: ['loss'], schedule: 'a.yaml' }, /either faults or a schedule/],
    [{ schedule: 'nowhere.yaml' }, /no such file/],
    [{ duration: '60' }, /not a valid duration/],
    [{ duration: '0s' }, /out of range/],
    [{ duration: '2d' }, /out of range/],
    [{ clients: 0 }, /from 1 to 100/],
    [{ rate: 0 }, /not a valid rate/],
    [{ spareClients: -1 }, /not a valid number of spare clients/],
    [{ workload: 'register', options: { keys: '0' } }, /keys cannot be "0"/],
    [{ client: 'a.mjs' }, /makes its own calls, and takes no client/],
    [{ seed: 1.5 }, /not a valid seed/],
    [{ callTimeout: 0 }, /cannot be zero/],
    [{ memoryLimit: 'lots' }, /not a valid memory limit/],
  ])('%j', async (options, message) => {
    const { bed, run } = await store({ protocol: 'etcd' });
    const error = await run(options).catch((thrown) => thrown);
    expect(`${error.message} ${error.hint}`).toMatch(message);
    expect([error.code, bed.resets]).toEqual(['input', 0]);
    expect(existsSync(join(bed.workspace, 'runs'))).toBe(false);
  });

  it.each([
    ['export default {', /Cannot load the workload/],
    ['export const name = 1;', /The default export of .* is not a valid workload/],
  ])('the module %s', async (source, message) => {
    const { bed, run } = await store();
    const workload = join(bed.workspace, 'bad.mjs');
    writeFileSync(workload, source);
    await expect(run({ workload })).rejects.toThrow(message);
  });

  it('an output that holds something', async () => {
    const { bed, run } = await store();
    const output = join(bed.workspace, 'out');
    mkdirSync(output);
    writeFileSync(join(output, 'result.json'), 'mine');
    await expect(run({ output })).rejects.toThrow('is not empty');
    await expect(run({ output: join(output, 'result.json') })).rejects.toThrow('is in the way');
    expect([read({ folder: output }, 'result.json'), bed.resets]).toEqual(['mine', 0]);
  });
});
