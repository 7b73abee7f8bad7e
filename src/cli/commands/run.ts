import type { Command } from 'commander';
import type { RunResult } from '../../testing/runs/run.js';
import type { RunOptions } from '../../testing/runs/types.js';
import { sequentialDraw } from '../../testing/schedules/draw/sequential.js';
import {
  interrupted,
  JSON_OPTION,
  library,
  openOptions,
  workspaceCommand,
  type CommonOptions,
} from '../common.js';
import { commaList, wholeNumber } from '../options.js';
import { print } from '../print.js';
import { withRunSettings } from '../run-options.js';
import { showVerdict } from '../verdict.js';

type Options = CommonOptions & RunOptions;

export function addRun(program: Command): void {
  const command = workspaceCommand(
    program,
    'run',
    'reset the cluster, run clients under faults, and give a verdict',
    [
      'run --workload register --faults partition,power-off --duration 60s',
      'run --workload register --option reads=serializable --faults partition',
      'run --workload register --client ./client.mjs',
      'run --workload ./mine.js --schedule schedule.yaml',
    ],
  )
    .option(
      '--faults <kinds>',
      `kinds of fault, with commas between them, or none (default: ${sequentialDraw.defaultKinds().join(',')})`,
      commaList,
    )
    .option('--duration <duration>', 'how long the clients run (default: 60s)')
    .option('--seed <number>', 'the same seed gives the same schedule', wholeNumber)
    .option('--schedule <file>', 'replay a saved or edited schedule')
    .option(
      '--output <folder>',
      'where the run goes (default: a new folder in runs/ of the workspace)',
    );
  withRunSettings(command, { workload: { required: true } })
    .option(...JSON_OPTION)
    .action(async (options: Options) => {
      const { runWorkload } = await import('../../testing/runs/run.js');
      // Ctrl-C is for the run alone, which still needs the testbed to heal and to collect logs.
      const bed = (await library()).open({ ...openOptions(options), signal: undefined });
      await showRun(options, await runWorkload(bed, { ...options, signal: interrupted() }));
    });
}

/** The verdict and its violations, what the run covered, and each finding with its evidence. */
export async function showRun(options: { json?: boolean }, result: RunResult): Promise<void> {
  const { describeCoverage } = await import('../../testing/reports/coverage.js');
  const { counts, seed, folder, report, coverage, findings } = result;
  await showVerdict(options, result, {
    ...counts,
    seed,
    folder,
    report,
    ...describeCoverage(coverage),
    findings: [...new Set(findings.map(({ name }) => name))].join(',') || 'none',
  });
  if (options.json) return;
  for (const { name, message, evidence } of findings) {
    print('', `${name}: ${message}`, ...evidence.map((line) => `  ${line}`));
  }
}
