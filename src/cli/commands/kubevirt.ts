import type { Command } from 'commander';
import type {
  KubevirtBootstrapOptions,
  KubevirtManifestsOptions,
} from '../../kubernetes/kubevirt/types.js';
import { ARCHES } from '../../util/arch.js';
import { JSON_OPTION, openOptions, plainCommand } from '../common.js';
import { choice, wholeNumber } from '../options.js';
import { fields, show } from '../print.js';
import { SET_OPTION, UNSET_OPTION } from './lifecycle.js';

export function addKubevirt(program: Command): void {
  const kubevirt = plainCommand(program, 'kubevirt', "set up a lane for AllocDB's own harness", [
    'kubevirt manifests a | kubectl apply -f -',
    'kubevirt bootstrap a',
  ]);

  laneCommand(kubevirt, 'manifests', "print a lane's four VirtualMachines", [
    'kubevirt manifests a --storage-class longhorn | kubectl apply -f -',
  ])
    .option('--storage-class <name>', "of all disks (default: the cluster's)")
    .option(
      '--base-image-url <url>',
      'a cloud image, or docker://NAME for a container disk (default: Ubuntu 24.04)',
    )
    .addOption(choice('--arch <arch>', 'of the nodes (default: x86_64)', ARCHES))
    .option('--cpus <count>', 'for each guest (default: 2)', wholeNumber)
    .option('--memory <size>', 'for each guest (default: 1G)')
    .option('--disk-size <size>', "of each replica's data disk (default: 4G)")
    .action(async (lane: string, options: KubevirtManifestsOptions) => {
      const { kubevirtManifests } = await import('../../kubernetes/kubevirt/manifests.js');
      const { formatManifests } = await import('../../kubernetes/manifests.js');
      const manifests = await kubevirtManifests({ ...options, ...openOptions(options), lane });
      process.stdout.write(formatManifests(manifests));
    });

  laneCommand(kubevirt, 'bootstrap', 'install AllocDB on a lane, or repair its addresses', [
    'kubevirt bootstrap a --local-cluster-bin target/release/allocdb-local-cluster',
    'kubevirt bootstrap a --clean',
  ])
    .option('--kubeconfig <file>', "(default: kubectl's own)")
    .option('--local-cluster-bin <file>', '(default: target/release/allocdb-local-cluster)')
    .option(...SET_OPTION)
    .option(...UNSET_OPTION)
    .option('--helper-image <image>', 'of the helper pod (default: nicolaka/netshoot:latest)')
    .option('--clean', "erase every replica's data and logs")
    .option('--timeout <duration>', 'how long each step may take (default: 20m)')
    .option(...JSON_OPTION)
    .action(async (lane: string, options: KubevirtBootstrapOptions & { json?: boolean }) => {
      const { kubevirtBootstrap } = await import('../../kubernetes/kubevirt/bootstrap.js');
      const ready = await kubevirtBootstrap({ ...options, ...openOptions(options), lane });
      show(options, ready, ({ workspace, layout, sshConfig, guests }) => [
        'kubevirt lane ready',
        ...fields({ workspace, layout, ssh_config: sshConfig }),
        ...guests.map(({ name, address }) => fields({ guest: name, address }).join(' ')),
      ]);
    });
}

function laneCommand(parent: Command, name: string, summary: string, examples: string[]): Command {
  return plainCommand(parent, name, summary, examples)
    .argument('<lane>', 'a name, as in allocdb-LANE-replica-1')
    .option('--workspace <path>', "the lane's keys and layout file (default: ./.testbed-LANE)")
    .option('--namespace <name>', '(default: the last one given, or kubevirt)');
}
