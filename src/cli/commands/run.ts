import type { Command } from 'commander';
import type { RunResult } from '../../testing/runs/run.js';
import type { RunOptions } from '../../testing/runs/types.js';
import { sequentialDraw } from '../../testing/schedules/draw/sequential.js';
import { warn } from '../../util/progress.js';
import {
  commandContext,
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
import { showVerdict, VERDICTS } from '../verdict.js';

type Options = CommonOptions & RunOptions & { failOnFindings?: boolean };

const IGNORED_FINDINGS =
  'The run has findings, which its exit code does not show. With --fail-on-findings it exits with 1.';

export function addRun(program: Command): void {
  const command = workspaceCommand(
    program,
    'run',
    'reset the cluster, run clients under faults, and give a verdict',
    [
      'run --workload register --faults partition,power-off --fail-on-findings',
      'run --workload register --option reads=serializable --fail-on-findings',
      'run --workload register --client ./client.mjs --duration 30s --fail-on-findings',
      'run --workload ./mine.js --schedule schedule.yaml --fail-on-findings',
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
    .option('--fail-on-findings', 'exit with 1 after a finding too, such as a panic')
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
export async function showRun(
  options: { json?: boolean; failOnFindings?: boolean },
  result: RunResult,
): Promise<void> {
  const { describeCoverage } = await import('../../testing/reports/coverage.js');
  const { counts, seed, folder, report, coverage, findings } = result;
  await showVerdict(options, result, {
    ...counts,
    seed,
    folder,
    report,
    ...describeCoverage(coverage, counts),
    findings: [...new Set(findings.map(({ name }) => name))].join(',') || 'none',
  });
  for (const { name, message, evidence } of options.json ? [] : findings) {
    print('', `${name}: ${message}`, ...evidence.map((line) => `  ${line}`));
  }
  if (findings.length === 0 || result.verdict === 'invalid') return;
  if (options.failOnFindings) process.exitCode = VERDICTS.invalid.exitCode;
  else warn(commandContext(), IGNORED_FINDINGS);
}
