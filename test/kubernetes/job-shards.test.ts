// A pod's work and the merge, on runs that take no time. test/long/kubernetes-job.test.ts has real ones.
import { existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { hostArch } from '../../src/util/arch.js';
import { startTimeOf } from '../../src/util/processes.js';
import { quote } from '../../src/util/shell.js';
import { withJobs } from '../../src/testing/hunts/jobs.js';
import { runTrial } from '../../src/testing/hunts/trial.js';
import { leanRecipe } from '../../src/machines/images/lean.js';
import { kubernetesJob, mergeKubernetesJob, Testbed } from '../../src/index.js';
import { runShard, takeOver } from '../../src/kubernetes/job/shard.js';
import { saveRun } from '../testing/hunts/fake-trials.js';
import { loopbackBed } from '../testing/runs/loopback-bed.js';
import { bareHost, put, refusal } from '../support/bare-host.js';
import { cli } from '../support/cli.js';

vi.mock('../../src/testing/hunts/trial.js');
vi.mock('../../src/testing/hunts/jobs.js');

const KUBECONFIG = `apiVersion: v1
kind: Config
current-context: test
clusters: [{ name: test, cluster: { server: 'https://127.0.0.1:1' } }]
contexts: [{ name: test, context: { cluster: test } }]
`;

/** `outcome(seed)` says how each run goes. */
async function setUp(outcome = () => ({})) {
  const { folder, standIn } = bareHost();
  const before = process.cwd();
  process.chdir(folder);
  onTestFinished(() => (process.chdir(before), void vi.restoreAllMocks()));
  vi.stubEnv('KUBECONFIG', put(join(folder, 'kubeconfig'), KUBECONFIG));
  put('big/kv', 'new');
  const hunt = { shards: 2, seeds: '1-4', profile: 'etcd', workload: 'register', shrink: false };
  const [{ data }] = await kubernetesJob({ ...hunt, image: 'a', files: ['big'], inImage: ['big'] });
  const plan = put(join(folder, 'plan.json'), data['plan.json']);
  const recipe = await leanRecipe(hostArch(), ['etcd-server', 'etcd-client']);
  const lean = put(join(folder, 'baked', 'images', recipe.name, 'image'), '');

  const bed = { ...loopbackBed({ ports: [1, 2, 3], protocol: 'etcd' }), stop: async () => {} };
  const up = vi.spyOn(Testbed, 'up').mockResolvedValue(bed);
  vi.spyOn(Testbed, 'open').mockReturnValue(bed);
  const results = join(folder, 'results');
  const ran = [];
  withJobs.mockImplementation((own, _, __, work) => work([own]));
  runTrial.mockImplementation(async (_, trial) => {
    ran.push(trial.schedule.seed);
    return saveRun(trial, await outcome(trial.schedule.seed));
  });
  const pod = (index, signal?) => {
    vi.stubEnv('JOB_COMPLETION_INDEX', index?.toString());
    return runShard(plan, { results, images: join(folder, 'baked'), signal });
  };
  /** It runs here what it is asked to run in the pod. */
  const kubectl = (after = '') =>
    standIn(
      'kubectl',
      `while [ "$1" != -- ]; do shift; done; shift; RESULTS=${quote(results)} "$@" ${after}`,
    );
  const merge = (options) => mergeKubernetesJob({ output: 'hunt', ...options });
  return { folder, standIn, plan, lean, recipe, results, ran, up, pod, kubectl, merge };
}

test('the indexes 0 and 1 run all seeds, on the lean image of the container image', async () => {
  const { pod, ran, up, recipe, lean, kubectl, merge } = await setUp();
  const calls = kubectl();
  await expect(merge()).rejects.toThrow('No shard of this hunt has begun');
  expect(await pod(0)).toMatchObject({ seeds: '1-2' });
  expect(up.mock.calls[0][0]).toMatchObject({ profile: 'etcd', image: 'lean' });
  expect(realpathSync(recipe.path)).toBe(lean);
  expect(await merge()).toMatchObject({ verdict: 'unknown', missing: ['3-4'] });
  await pod(1);
  expect(ran).toEqual([1, 2, 3, 4]);
  const elsewhere = { name: 'night', namespace: 'tests', kubeconfig: process.env.KUBECONFIG };
  expect(await merge(elsewhere)).toMatchObject({ verdict: 'valid', runs: { valid: 4 } });
  expect(calls().at(-1).slice(0, 4)).toEqual([
    `--kubeconfig=${process.env.KUBECONFIG}`,
    '--namespace=tests',
    'exec',
    'deployment/night-results',
  ]);
});

test('a finding outlasts its pod, and is not run again', async () => {
  const { pod, ran, results, kubectl, folder } = await setUp(() => ({ anomaly: 'lost-write' }));
  await pod(1);
  // In another pod, this pid and start time may be those of any process.
  const claim = `${process.pid}-${startTimeOf(process.pid)}-00000000`;
  put(join(results, readdirSync(results)[0], '.lock', claim), 'hunt');
  expect([(await pod(1)).verdict, ran]).toEqual(['invalid', [3]]);
  kubectl();
  expect(await cli(['kubernetes', 'merge', '--output', 'hunt'], { cwd: folder })).toMatchObject({
    exitCode: 1,
    stdout: expect.stringContaining('\nfound=lost-write:1\n'),
  });
  expect(existsSync('hunt/runs/seed-3/schedule.yaml')).toBe(true);
});

test('a pod that was given up for lost cannot write into the shard of its successor', async () => {
  let successor;
  const { pod, results, kubectl, merge } = await setUp(async (seed) => {
    if (seed === 2) successor = await takeOver(results, 1);
  });
  mkdirSync(join(results, 'shard-11-00000000'), { recursive: true });
  await expect(pod(0)).rejects.toThrow('ENOENT');
  expect(readdirSync(join(successor, 'seeds'))).toEqual(['1.json']);
  kubectl();
  expect(await merge()).toMatchObject({ verdict: 'unknown', missing: ['2-4'] });
});

test('a pod refuses a wrong index or image, before it boots anything', async () => {
  const { pod, up, lean, plan } = await setUp();
  for (const index of [undefined, 2, '-1'])
    await expect(pod(index)).rejects.toThrow(refusal('input', 'from 0 to 1'));
  rmSync(lean);
  await expect(pod(0)).rejects.toThrow(refusal('prerequisite', 'etcd-server', 'image build etcd'));
  put('big/kv', 'old');
  await expect(pod(0)).rejects.toThrow(refusal('prerequisite', 'kv is not the file', 'new tag'));
  rmSync('big/kv');
  await expect(pod(0)).rejects.toThrow(refusal('prerequisite', 'has no', 'COPY big/kv big/kv'));
  put(plan, readFileSync(plan, 'utf8').replace('"version": 1', '"version": 2'));
  await expect(pod(0)).rejects.toThrow('format version 2');
  expect(up).not.toHaveBeenCalled();
});

test('a copy that fails or is cut off gives no verdict', async () => {
  const { pod, kubectl, merge, standIn } = await setUp();
  await pod(0);
  await expect(merge()).rejects.toThrow(refusal('prerequisite', 'kubectl is not on PATH'));
  standIn('kubectl', 'echo deployments.apps "hunt-results" not found >&2; exit 1');
  await expect(merge()).rejects.toThrow(refusal('host', 'not found', 'kubectl get pods'));
  for (const cut of ['| head -c -200', '| head -c -4', '>/dev/null']) {
    kubectl(cut);
    await expect(merge()).rejects.toThrow(refusal('host', 'cannot be unpacked'));
  }
  expect(existsSync('hunt')).toBe(false);
});
