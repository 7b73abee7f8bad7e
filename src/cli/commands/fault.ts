import { Option, type Command } from 'commander';
import type { FaultRequest } from '../../faults/request.js';
import type { Fault } from '../../faults/types.js';
import type { Faults } from '../../testbed/fault-api.js';
import {
  JSON_OPTION,
  open,
  plainCommand,
  wholeNumber,
  workspaceCommand,
  type CommonOptions,
} from '../common.js';
import { show, table } from '../print.js';

const TO = ['--to <target>', 'only frames from the target to these guests'] as const;
const SHARES = {
  loss: 'drop',
  duplicate: 'repeat',
  reorder: 'hold back',
  corrupt: 'flip a bit in',
};

export function addFault(program: Command): void {
  const fault = plainCommand(
    program,
    'fault',
    'break the network, power, disks or clocks from outside the guests',
    [
      'fault partition leader followers',
      'fault delay 2 100ms --jitter 20ms --for 30s',
      'fault power-off minority --seed 7',
      'fault heal',
    ],
  ).addHelpText(
    'after',
    '\nA target is an id, a list (1,2), leader, followers, minority, majority, random or all.',
  );
  addNetworkKinds(fault);
  addGuestKinds(fault);
  addUndoing(fault);
}

export function faultTable(faults: Fault[]): string[] {
  const row = ({ id, description, since, until = '-' }: Fault): string[] => [
    String(id),
    description,
    since,
    until,
  ];
  return table(['ID', 'FAULT', 'SINCE', 'UNTIL'], faults.map(row), 'no faults in force');
}

function addNetworkKinds(fault: Command): void {
  kind(fault, 'partition [groups...]', 'make frames between groups vanish', [
    '1 2,3',
    'leader --one-way',
    '--shape bridge',
  ])
    .option('--one-way', 'drop only the frames from the first group')
    .addOption(
      new Option('--shape <shape>', 'instead of groups').choices(['halves', 'bridge', 'ring']),
    );
  kind(fault, 'delay <target> <delay>', 'delay frames', ['2 100ms --jitter 20ms'])
    .option('--jitter <duration>', 'vary the delay by up to this much')
    .option(...TO);
  for (const [name, verb] of Object.entries(SHARES)) {
    kind(fault, `${name} <target> <share>`, `${verb} a share of the frames`, [
      '2 10%',
      '1 5% --to 3',
    ]).option(...TO);
  }
  kind(fault, 'bandwidth <target> <rate>', 'limit the rate of each link', ['2 1mbit']).option(
    ...TO,
  );
}

function addGuestKinds(fault: Command): void {
  kind(fault, 'power-off <target>', 'kill the guest, losing what it has not synced', [
    'leader --for 20s',
  ]);
  kind(fault, 'pause <target>', 'freeze the guest', ['2', 'leader --process']).option(
    '--process',
    'stop only the service',
  );
  kind(fault, 'crash <target>', "the control script's crash, undone by its restart", [
    'leader --for 10s',
  ]);
  kind(fault, 'isolate <target>', "the control script's isolate, undone by its heal", [
    '2 --for 10s',
  ]);
  kind(fault, 'disk-slow <target>', 'slow the data disk down', ['2 --iops 10']).requiredOption(
    '--iops <count>',
    'requests a second',
    wholeNumber,
  );
  kind(fault, 'disk-error <target>', 'make the data disk fail with EIO', ['2 --writes']).option(
    '--writes',
    'let reads succeed',
  );
  kind(fault, 'disk-full <target>', 'fill the data disk', ['2']);
  kind(fault, 'file-corrupt <target> <path>', 'flip one bit of a file in the data folder', [
    '2 state.wal --offset 100',
  ]).option('--offset <byte>', 'where (default: by the seed)', wholeNumber);
  kind(fault, 'file-truncate <target> <path>', 'cut the tail off a file in the data folder', [
    '2 state.wal --bytes 7',
  ]).requiredOption('--bytes <count>', 'how many to cut off', wholeNumber);
  // A negative offset looks like an option.
  kind(fault, 'clock <target> <offset>', 'make the wall clock jump', [
    '2 +5m',
    'all -30s',
  ]).allowUnknownOption();
}

/** A kind's arguments and options are named as the fields of its request are. */
function kind(fault: Command, usage: string, description: string, examples: string[]): Command {
  const [name] = usage.split(' ');
  const command = workspaceCommand(
    fault,
    usage,
    description,
    examples.map((args) => `fault ${name} ${args}`),
  );
  return command
    .option('--for <duration>', 'heal it after this long, even if this command has gone')
    .option('--seed <number>', 'fix the random choices', wholeNumber)
    .option(...JSON_OPTION)
    .action(async () => {
      const { workspace, json, ...options } = command.opts<CommonOptions>();
      const args = command.registeredArguments.map((argument, index): [string, unknown] => [
        argument.name(),
        command.processedArgs[index],
      ]);
      const request = { kind: name, ...Object.fromEntries(args), ...options } as FaultRequest;
      const done = await (await open({ workspace })).fault.inject(request);
      show({ json }, done, ({ description, seed, until }) => [
        `fault=${description}`,
        `seed=${seed}`,
        ...(until ? [`until=${until}`] : []),
      ]);
    });
}

function addUndoing(fault: Command): void {
  type Options = CommonOptions & { process?: boolean };
  const undoing = (
    usage: string,
    description: string,
    undo: (faults: Faults, target: string, options: Options) => Promise<Fault[]>,
  ): Command =>
    workspaceCommand(fault, usage, description)
      .option(...JSON_OPTION)
      .action(async (target: string, options: Options) => {
        const healed = await undo((await open(options)).fault, target, options);
        show(options, healed, (all) =>
          all.length > 0 ? all.map((each) => `healed=${each.description}`) : ['nothing to heal'],
        );
      });
  undoing('power-on <target>', 'boot a guest that is off', (faults, target) =>
    faults.powerOn(target),
  );
  undoing('resume <target>', 'undo a pause', (faults, target, { process }) =>
    faults.resume(target, { process }),
  ).option('--process', 'only a pause of the service');
  undoing(
    'heal [target]',
    'undo all that can be undone, everywhere or on a target',
    (faults, target) => faults.heal(target),
  );
  workspaceCommand(fault, 'list', 'show the faults in force')
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions) =>
      show(options, await (await open(options)).fault.list(), faultTable),
    );
}
