import { InvalidArgumentError, type Command } from 'commander';
import type { RunOptions, RunResult } from '../../runs/run.js';
import { WORKLOAD_NAMES, WORKLOADS } from '../../workloads/table.js';
import {
  interrupted,
  JSON_OPTION,
  library,
  openOptions,
  wholeNumber,
  workspaceCommand,
  type CommonOptions,
} from '../common.js';
import { withClientOptions } from '../client-options.js';
import { print } from '../print.js';
import { showVerdict, withCheckerOptions } from '../verdict.js';

type Options = CommonOptions & Omit<RunOptions, 'options'> & { option?: Record<string, string> };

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
    .requiredOption('--workload <name|file>', 'one of those below, or a module of your own')
    .option(
      '--faults <kinds>',
      'kinds of fault, with commas between them, or none (default: partition)',
      (text) => text.split(',').map((kind) => kind.trim()),
    )
    .option('--duration <duration>', 'how long the clients run (default: 60s)')
    .option('--clients <count>', 'how many run at once (default: 5)', wholeNumber)
    .option('--rate <calls>', 'the most calls a second, of all clients (default: 200)', number)
    .option(
      '--spare-clients <count>',
      'how many more each replica may get while calls hang (default: enough for the time-out)',
      wholeNumber,
    )
    .option('--seed <number>', 'the same seed gives the same schedule', wholeNumber)
    .option('--schedule <file>', 'replay a saved or edited schedule')
    .option(
      '--call-timeout <duration>',
      'after which the outcome of a call is unknown (default: 4s)',
    )
    .option(
      '--recovery-timeout <duration>',
      'how long the cluster may take to recover (default: 2m)',
    )
    .option('--option <key=value>', 'for the workload; may be repeated', addPair)
    .option(
      '--output <folder>',
      'where the run goes (default: a new folder in runs/ of the workspace)',
    );
  const workloads = WORKLOAD_NAMES.map((name) => `  ${name.padEnd(13)}${WORKLOADS[name].summary}`);
  withCheckerOptions(withClientOptions(command))
    .addHelpText('after', `\nWorkloads:\n${workloads.join('\n')}`)
    .option(...JSON_OPTION)
    .action(async (options: Options) => {
      const { runWorkload } = await import('../../runs/run.js');
      // Ctrl-C is for the run alone, which still needs the testbed to heal and to collect logs.
      const bed = (await library()).open({ ...openOptions(options), signal: undefined });
      const result = await runWorkload(bed, {
        ...options,
        options: options.option,
        signal: interrupted(),
      });
      await showRun(options, result);
    });
}

/** The verdict and its violations, what the run covered, and each finding with its evidence. */
export async function showRun(options: { json?: boolean }, result: RunResult): Promise<void> {
  const { describeCoverage } = await import('../../runs/coverage.js');
  const { counts, seed, folder, report, coverage, findings } = result;
  await showVerdict(options, result, {
    ...{ ...counts, seed, folder, report },
    ...describeCoverage(coverage),
    findings: [...new Set(findings.map(({ name }) => name))].join(',') || 'none',
  });
  if (options.json) return;
  for (const { name, message, evidence } of findings) {
    print('', `${name}: ${message}`, ...evidence.map((line) => `  ${line}`));
  }
}

function number(text: string): number {
  if (/^\d{1,15}(\.\d+)?$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('Give a number.');
}

function addPair(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (key === undefined) throw new InvalidArgumentError('Write it as key=value.');
  return { ...earlier, [key]: value };
}
