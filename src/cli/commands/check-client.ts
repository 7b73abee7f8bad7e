import type { Command } from 'commander';
import type { CheckClientOptions, ClientCheck } from '../../testing/runs/check-client/check.js';
import { RUN_SETTINGS } from '../../testing/runs/settings.js';
import { interrupted, JSON_OPTION, open, workspaceCommand, type CommonOptions } from '../common.js';
import { withOptions } from '../options.js';
import { fields, show } from '../print.js';

export function addCheckClient(program: Command): void {
  const command = workspaceCommand(
    program,
    'check-client',
    'try each operation of your client, with no faults, and say what is wrong',
    ['check-client --client ./client.mjs', 'check-client --client ./client --client-on replica'],
  );
  const { client, clientOn, clientArg } = RUN_SETTINGS;
  withOptions(command, [client, clientOn, clientArg])
    .option('--call-timeout <duration>', 'how long a call may take (default: 4s)')
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions & CheckClientOptions) => {
      const { checkClient } = await import('../../testing/runs/check-client/check.js');
      const check = await checkClient(await open(options), { ...options, signal: interrupted() });
      show(options, check, describe);
      process.exitCode = check.ok ? 0 : 1;
    });
}

function describe({ client, ok, workloads, unused, log }: ClientCheck): string[] {
  const usable = workloads.filter(({ status }) => status === 'ok').map(({ workload }) => workload);
  const details = workloads.flatMap(({ workload, status, missing, problems, notes }) => [
    `${workload}: ${status}${missing.length > 0 ? `, without ${missing.join(', ')}` : ''}`,
    ...problems.map((problem) => `  ${problem}`),
    ...notes.map((note) => `  note: ${note}`),
  ]);
  return [
    ...fields({ result: ok ? 'ok' : 'wrong', client, workloads: usable.join(',') || 'none' }),
    '',
    ...details,
    ...(!ok && unused.length > 0
      ? ['', `These exports are no operations: ${unused.join(', ')}.`]
      : []),
    ...(!ok && log.length > 0
      ? ['', 'The end of its log:', ...log.map((line) => `  ${line}`)]
      : []),
  ];
}
