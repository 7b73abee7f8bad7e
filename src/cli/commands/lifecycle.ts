import { basename } from 'node:path';
import { InvalidArgumentError, type Command } from 'commander';
import type { DeploySettings } from '../../cluster/lifecycle/deploy.js';
import type { StartSettings } from '../../cluster/lifecycle/start.js';
import type { StopSettings } from '../../cluster/lifecycle/stop.js';
import type { TestbedInfo } from '../../cluster/prepare/info.js';
import type { PrepareSettings } from '../../cluster/prepare/settings.js';
import { RUN_SETTINGS } from '../../testing/runs/settings.js';
import { ARCHES } from '../../util/arch.js';
import {
  interrupted,
  JSON_OPTION,
  library,
  open,
  openOptions,
  TIMEOUT_OPTION,
  workspaceCommand,
  type CommonOptions,
} from '../common.js';
import { addItem, choice, optionOf, wholeNumber } from '../options.js';
import { fields, print, show } from '../print.js';

const BINARY_OPTION = [
  '--local-cluster-bin <file>',
  "the profile's {{binary}} (default: target/release/allocdb-local-cluster)",
] as const;

const BINARIES_OPTION = {
  flags: '--binary <[name=]file...>',
  help: "where one of the profile's binaries is; may be repeated",
  name: 'binaries',
  parse: (text: string, earlier: Record<string, string> = {}): Record<string, string> => {
    const [, name = basename(text), path = text] = /^([^=/]+)=(.*)$/s.exec(text) ?? [];
    return { ...earlier, [name]: path };
  },
};

const UPGRADE_OPTION = {
  ...RUN_SETTINGS.upgradeTo,
  help: 'a second build of a binary, for the fault upgrade, or none; may be repeated',
};

export const SET_OPTION = [
  '--set <name=value>',
  'give a parameter of the profile a value; may be repeated',
  (text: string, earlier: Record<string, string> = {}): Record<string, string> => {
    const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
    if (name === undefined) throw new InvalidArgumentError('Write it as name=value.');
    return { ...earlier, [name.trim()]: value };
  },
] as const;

export const UNSET_OPTION = [
  '--unset <name>',
  "go back to a parameter's default; may be repeated",
  addItem,
] as const;

const CACHE_OPTION = [
  '--no-cache',
  'boot a new workspace, even if such a cluster is in the cache',
] as const;

export function addLifecycle(program: Command): void {
  withStartOptions(
    withPrepareOptions(
      workspaceCommand(program, 'up', 'prepare, then start', [
        'up --profile etcd',
        'up --profile etcd --set electionTimeout=5000',
        'up --profile ./mine.yaml --replicas 5 --ssh-port auto',
      ]),
    ),
  )
    .option(...CACHE_OPTION)
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions & PrepareSettings & StartSettings) => {
      const bed = await (await library()).prepare({ ...options, ...openOptions(options) });
      if (!options.json) print(...prepared(await bed.info()));
      await bed.start(options);
      show(options, await bed.info(), started);
    });

  withPrepareOptions(
    workspaceCommand(
      program,
      'prepare',
      'make or update the workspace, keeping its keys and data',
      [
        'prepare --local-cluster-bin target/release/allocdb-local-cluster',
        'prepare --profile etcd --image cloud',
      ],
    ),
  )
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions & PrepareSettings) => {
      const bed = await (await library()).prepare({ ...options, ...openOptions(options) });
      show(options, await bed.info(), prepared);
    });

  withStartOptions(
    workspaceCommand(program, 'start', 'boot the guests, and wait until every replica is healthy', [
      'start --workspace /tmp/bed',
    ]),
  )
    .option(...CACHE_OPTION)
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions & StartSettings) => {
      const bed = await open(options);
      await bed.start(options);
      show(options, await bed.info(), started);
    });

  workspaceCommand(program, 'stop', 'shut the guests down, keeping their data', [
    'stop',
    'stop --timeout 0s',
  ])
    .option(
      '--timeout <duration>',
      'how long to wait before cutting the power (default: 45s lean, 3m cloud)',
    )
    .action(async (options: CommonOptions & StopSettings) => {
      await (await open(options)).stop({ ...options, signal: interrupted() });
      print('qemu testbed stopped');
    });

  withStartOptions(
    workspaceCommand(program, 'reset', 'go back to the cluster as it first became healthy', [
      'reset',
    ]),
  ).action(async (options: CommonOptions & StartSettings) => {
    const method = await (await open(options)).reset(options);
    print('qemu testbed reset', ...fields({ method }));
  });

  workspaceCommand(program, 'deploy', 'put a rebuilt binary on the running guests, one by one', [
    'deploy',
    'deploy --target 2 --binary kv=target/release/kv',
  ])
    .option(
      '--target <guests>',
      'only these, such as 2, 1,3, leader or followers (default: all, and control)',
    )
    .option(...BINARY_OPTION)
    .addOption(optionOf(BINARIES_OPTION))
    .option(...SET_OPTION)
    .option(...UNSET_OPTION)
    .option(...TIMEOUT_OPTION)
    .action(async (options: CommonOptions & DeploySettings) => {
      await (await open(options)).deploy(options);
      print('qemu testbed deployed');
    });

  workspaceCommand(
    program,
    'destroy',
    'stop the guests, and remove their disks, keys and snapshots',
    ['destroy'],
  ).action(async (options: CommonOptions) => {
    const kept = await (await open(options)).destroy({ signal: interrupted() });
    print('qemu testbed destroyed', ...kept.map((path) => `kept=${path}`));
  });
}

export function withPrepareOptions(command: Command): Command {
  return command
    .option('--profile <name|file>', 'allocdb, etcd, dqlite or a YAML file (default: allocdb)')
    .option(...SET_OPTION)
    .option(...UNSET_OPTION)
    .option('--replicas <count>', '1 to 9 (default: 3)', wholeNumber)
    .option(
      '--members <count>',
      "how many replicas begin as members (default: the profile's, or all)",
      wholeNumber,
    )
    .option(...BINARY_OPTION)
    .addOption(optionOf(BINARIES_OPTION))
    .addOption(optionOf(UPGRADE_OPTION))
    .addOption(choice('--arch <arch>', "of the guests (default: the host's)", ARCHES))
    .addOption(
      choice('--image <kind>', 'lean where mmdebstrap is installed, unless a base image is named', [
        'lean',
        'cloud',
      ]),
    )
    .addOption(
      choice('--boot <way>', 'how a lean guest boots (default: direct)', ['direct', 'uefi']),
    )
    .option(
      '--base-image-path <file>',
      'a cloud image, which is downloaded to there if it is missing',
    )
    .option('--base-image-url <url>', 'where to download the cloud image (default: Ubuntu 24.04)')
    .option('--base-image-sha256 <digest>', 'what the cloud image must hash to')
    .option(
      '--apt-source <line>',
      "a sources.list line, from which a cloud image gets the profile's packages",
    )
    .option(
      '--ssh-port <port|auto>',
      'on 127.0.0.1, for the control guest (default: 2220)',
      (text) => (text === 'auto' ? text : wholeNumber(text)),
    )
    .option('--cpus <count>', 'for each guest (default: 2, or 1 under emulation)', wholeNumber)
    .option(
      '--cpu-model <model>',
      "x86-64-v1 to -v3, or one of QEMU's (default: the host's, or x86-64-v2 under emulation)",
    )
    .option('--memory <size>', 'for each guest (default: 256M lean, 1G cloud)')
    .option('--disk-size <size>', "of each replica's data disk (default: 4G)")
    .option('--uplink', 'let the control guest reach the host and the internet')
    .option('--no-uplink', 'take that back');
}

function withStartOptions(command: Command): Command {
  return command
    .option('--no-snapshot', 'skip the snapshot that makes reset quick')
    .option('--keep-on-failure', 'leave the guests running if they fail to come up')
    .option(...TIMEOUT_OPTION);
}

function prepared({ workspace, layout, baseImage, controlSsh }: TestbedInfo): string[] {
  return [
    'qemu testbed prepared',
    ...fields({ workspace, layout, base_image: baseImage, control_ssh: controlSsh }),
  ];
}

function started({ workspace, layout, controlSsh }: TestbedInfo): string[] {
  return ['qemu testbed started', ...fields({ workspace, layout, control_ssh: controlSsh })];
}
