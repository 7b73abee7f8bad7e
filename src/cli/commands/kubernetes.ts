import { Command } from 'commander';
import type { KubernetesMergeOptions } from '../../kubernetes/job/merge.js';
import type { ShardOptions } from '../../kubernetes/job/shard.js';
import { TESTBED_KEYS, type KubernetesJobOptions } from '../../kubernetes/job/types.js';
import { throwIfAborted } from '../../util/errors.js';
import { commandContext, interrupted, JSON_OPTION, plainCommand } from '../common.js';
import { addItem, wholeNumber } from '../options.js';
import { show } from '../print.js';
import { showHunt, withHuntOptions } from './hunt.js';
import { withPrepareOptions } from './lifecycle.js';

type Json = { json?: boolean };

const NAME_OPTION = ['--name <name>', 'of the Job (default: hunt)'] as const;

export function addKubernetes(program: Command): void {
  const kubernetes = plainCommand(program, 'kubernetes', "share a hunt among a cluster's pods", [
    'kubernetes job --image IMAGE --shards 8 --seeds 1-400 --profile etcd --workload register',
    'kubernetes merge --output hunt',
  ]);
  addJob(kubernetes);
  addMerge(kubernetes);
  addShard(kubernetes);
}

function addJob(kubernetes: Command): void {
  const command = plainCommand(kubernetes, 'job', 'print a hunt as a Job, for `kubectl apply`', [
    'kubernetes job --image IMAGE --shards 8 --seeds 1-400 --profile etcd --workload register',
    'kubernetes job --image IMAGE --shards 8 --seeds 1-400 --profile kv.yaml --workload set --in-image bin --kvm',
  ])
    .optionsGroup('The Job:')
    .requiredOption('--image <name>', 'the container image, built from the Containerfile')
    .requiredOption('--shards <count>', 'how many pods share --seeds', wholeNumber)
    .option('--parallelism <count>', 'how many of them run at once (default: all)', wholeNumber)
    .option(...NAME_OPTION)
    .option('--file <path>', 'a further file or folder for the pods; may be repeated', addItem)
    .option('--in-image <path>', 'a file or folder that the image has; may be repeated', addItem)
    .option('--image-pull-secret <name>', 'for a private registry')
    .option('--storage <size>', 'of the volume for results (default: 10G)')
    .option('--storage-class <name>', "one that has ReadWriteMany (default: the cluster's)")
    .option('--claim <name>', 'a PersistentVolumeClaim of yours, in place of a new one')
    .option(
      '--kvm [resource]',
      'get /dev/kvm from a device plugin (default: devices.kubevirt.io/kvm)',
    )
    .option('--kvm-group <gid>', 'the group that owns /dev/kvm on the nodes', wholeNumber)
    .option(...JSON_OPTION)
    .optionsGroup('The testbed, as for `up`:');
  for (const option of withPrepareOptions(new Command()).options) {
    if (TESTBED_KEYS.some((key) => key === option.attributeName())) command.addOption(option);
  }
  command
    .option('--timeout <duration>', 'how long each step of coming up may take (default: 5m)')
    .optionsGroup('Each shard, as for `hunt`:');
  type Flags = KubernetesJobOptions & Json & { file?: string[] };
  const seeds = withHuntOptions(command).options.find(({ long }) => long === '--seeds');
  if (seeds) seeds.makeOptionMandatory().description = 'the range to share, such as 1-400';
  command.action(async (flags: Flags) => {
    const { kubernetesJob } = await import('../../kubernetes/job/job.js');
    const { formatManifests } = await import('../../kubernetes/manifests.js');

    const options = { ...flags, files: flags.file, ...commandContext() };
    const list = { apiVersion: 'v1', kind: 'List', items: await kubernetesJob(options) };
    show(flags, list, ({ items }) => [formatManifests(items).replace(/\n$/, '')]);
  });
}

function addMerge(kubernetes: Command): void {
  plainCommand(kubernetes, 'merge', "fetch a Job's shards with kubectl, and make one verdict", [
    'kubernetes merge --output hunt',
    'kubernetes merge --name nightly --namespace tests --output nightly',
  ])
    .requiredOption('--output <folder>', 'where the whole hunt goes')
    .option(...NAME_OPTION)
    .option('--namespace <name>', "(default: that of kubectl's context)")
    .option('--kubeconfig <file>', "(default: kubectl's)")
    .option(...JSON_OPTION)
    .action(async (options: KubernetesMergeOptions & Json) => {
      const { mergeKubernetesJob } = await import('../../kubernetes/job/merge.js');

      await showHunt(options, await mergeKubernetesJob({ ...options, ...commandContext() }));
    });
}

/** What templates/kubernetes/job.yaml calls. */
function addShard(kubernetes: Command): void {
  kubernetes
    .command('shard <plan>', { hidden: true })
    .requiredOption('--results <folder>')
    .requiredOption('--images <folder>')
    .requiredOption('--workspace <path>')
    .action(async (plan: string, options: ShardOptions) => {
      const signal = interrupted();
      const { runShard } = await import('../../kubernetes/job/shard.js');
      try {
        await showHunt({}, await runShard(plan, { ...options, ...commandContext() }));
      } finally {
        // The Job takes a verdict as final, and a pod that is evicted has work left.
        throwIfAborted(signal);
      }
    });
}
