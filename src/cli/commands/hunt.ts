import type { Command } from 'commander';
import type { Testbed } from '../../cluster/testbed/testbed.js';
import type { ShrinkOptions } from '../../testing/hunts/shrink/shrink.js';
import type { HuntOptions, HuntResult, Shrinking } from '../../testing/hunts/types.js';
import { themedDraw } from '../../testing/schedules/draw/themed.js';
import { formatCounts } from '../../util/format.js';
import type { Context } from '../../util/progress.js';
import { paint } from '../colour.js';
import {
  commandContext,
  interrupted,
  JSON_OPTION,
  library,
  plainCommand,
  workspaceCommand,
  type CommonOptions,
} from '../common.js';
import { commaList, wholeNumber } from '../options.js';
import { fields, show } from '../print.js';
import { progressPrinter } from '../progress.js';
import { withRunSettings } from '../run-options.js';
import { VERDICTS } from '../verdict.js';

const MAX_SEEDS_LISTED = 10;

export function addHunt(program: Command): void {
  addHunting(program);
  addShrink(program);
  addMerge(program);
}

/** The flags that say what a hunt runs, and for how long. */
export function withHuntOptions(command: Command): Command {
  const optIn = themedDraw.kinds().filter((kind) => !themedDraw.defaultKinds().includes(kind));
  command
    .option(
      '--budget <duration>',
      'no run begins after this long (default: 10m, or all of --seeds)',
    )
    .option(
      '--seeds <range>',
      'such as 1-200, 7, or 7- for all from 7 on (default: from a random one)',
    )
    .option(
      '--faults <kinds>',
      `with commas between them; \`default\` is all but ${optIn.join(', ')}`,
      commaList,
    )
    .option('--jobs <count>', 'how many testbeds run at once (default: 1)', wholeNumber)
    .option('--no-vary', "draw no values from the profile's `vary`")
    .option('--keep-going', 'go on after a violation or finding')
    .option('--no-shrink', 'leave what is found as it is')
    .option('--shrink-budget <duration>', 'for each failure, apart from --budget (default: 10m)');
  const drawn = { default: 'drawn for each run' };
  return withRunSettings(command, {
    workload: { required: true },
    clients: drawn,
    rate: drawn,
    recoveryTimeout: { default: '1m' },
  });
}

function addHunting(program: Command): void {
  const command = workspaceCommand(
    program,
    'hunt',
    'make many short runs under mixed faults, and shrink those that fail',
    [
      'hunt --workload register --budget 30m',
      'hunt --workload list-append --faults default,clock --jobs 4 --keep-going',
      'hunt --workload register --seeds 1-400 --shard 3/8 --output shard-3',
    ],
  );
  withHuntOptions(command)
    .option('--shard <index/count>', 'run only this share of --seeds, such as 3/8')
    .option(
      '--output <folder>',
      'where the hunt goes, or is resumed (default: a new folder in runs/)',
    )
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions & HuntOptions) => {
      const { hunt } = await import('../../testing/hunts/hunt.js');
      const [bed, context] = await openQuietly(options);
      await showHunt(options, await hunt(bed, { ...options, ...context }));
    });
}

function addShrink(program: Command): void {
  const command = workspaceCommand(
    program,
    'shrink <run-folder>',
    'find the smallest schedule that fails as a run did',
    [
      'shrink .testbed/runs/20260314T091502Z-register',
      'shrink my-run --failure restart-failed --trials 10',
    ],
  )
    .option('--failure <name>', 'keep just this anomaly or finding')
    .option('--budget <duration>', 'for the search, before the rate is measured (default: 10m)')
    .option('--trials <count>', 'how many runs the rate is measured on (default: 5)', wholeNumber)
    .option(
      '--output <folder>',
      "where it goes, or is resumed (default: shrunk/ in the run's folder)",
    );
  const own = { default: "the run's" };
  withRunSettings(command, {
    workload: own,
    clients: own,
    rate: own,
    callTimeout: own,
    recoveryTimeout: own,
  })
    .option(...JSON_OPTION)
    .action(async (folder: string, options: CommonOptions & ShrinkOptions) => {
      const { shrink } = await import('../../testing/hunts/shrink/shrink.js');
      const [bed, context] = await openQuietly(options);
      const result = await shrink(bed, folder, { ...options, ...context });
      const { failure, clients, schedule, replay } = result;
      const summary = { failure: failure.name, ...describeShrinking(result), clients };
      show(options, result, ({ folder }) => fields({ ...summary, folder, schedule, replay }));
      if (result.failed === 0) process.exitCode = VERDICTS.unknown.exitCode;
    });
}

function addMerge(program: Command): void {
  plainCommand(program, 'merge <folders...>', "make one report and verdict of a hunt's shards", [
    'merge shard-* --output hunt',
  ])
    .requiredOption('--output <folder>', 'where the whole hunt goes')
    .option(...JSON_OPTION)
    .action(async (folders: string[], options: { output: string; json?: boolean }) => {
      const { mergeHunts } = await import('../../testing/hunts/merge.js');

      await showHunt(
        options,
        await mergeHunts(folders, { output: options.output, ...commandContext() }),
      );
    });
}

/** Hides the steps of each reset. The testbed does not get Ctrl-C, because it still has to heal. */
async function openQuietly({ workspace }: CommonOptions): Promise<[Testbed, Context]> {
  const onProgress = progressPrinter();
  const bed = (await library()).open({
    workspace,
    onProgress: (event) => event.type === 'warning' && onProgress(event),
  });
  return [bed, { signal: interrupted(), onProgress }];
}

/** The verdict and the coverage, and then a paragraph for each group of failures. */
export async function showHunt(options: { json?: boolean }, result: HuntResult): Promise<void> {
  const { describeHunt } = await import('../../testing/hunts/summary.js');
  const { exitCode, colour } = VERDICTS[result.verdict];
  show(options, result, ({ verdict, reason, found, folder, report }) => [
    paint(process.stdout, colour, `verdict=${verdict}`),
    ...fields({
      reason,
      ...describeHunt(result),
      folder,
      report,
      found: formatCounts(found.map(({ name, seeds }) => [name, seeds.length])),
    }),
    ...found.flatMap(({ name, message, seeds, also, folders, shrunk, schedule, replay }) => [
      '',
      ...fields({
        failure: name,
        message,
        also: also.join(',') || undefined,
        failed_seeds: [
          ...seeds.slice(0, MAX_SEEDS_LISTED),
          ...(seeds.length > MAX_SEEDS_LISTED ? ['…'] : []),
        ].join(','),
        run: folders[0],
        ...(shrunk && describeShrinking(shrunk)),
        schedule,
        replay,
      }),
    ]),
  ]);
  process.exitCode = exitCode;
}

function describeShrinking(shrunk: Shrinking): Record<string, string | number | undefined> {
  const { steps, stepsBefore, rate, failed, cutShort } = shrunk;
  const notes = [
    failed === 0 && 'The failure did not come again while its rate was measured.',
    cutShort && 'The budget ended the search. Run `shrink` with a larger --budget to go on.',
  ];
  const note = notes.filter(Boolean).join(' ') || undefined;
  return { steps, steps_before: stepsBefore, rate, note };
}
