import { relative } from 'node:path';
import { Workspace } from '../../machines/workspace/paths.js';
import { flagsOf, shellWord, storable, type RunSettings } from '../runs/settings.js';

/** The command that plays a schedule again. There is none for a workload that is only an object. */
export function replayCommand(
  { workload, options = {}, ...rest }: Partial<RunSettings>,
  schedule: string,
  workspace: string | undefined,
): string | undefined {
  if (typeof workload !== 'string') return undefined;
  const isUsual = workspace === undefined || relative(new Workspace().root, workspace) === '';
  const run = ['allocdb-qemu-testbed', 'run', ...(isUsual ? [] : ['--workspace', workspace])];
  const start = [...run, '--workload', workload, '--schedule', schedule].map(shellWord);
  const command = [...start, ...flagsOf({ options, ...rest }), '--fail-on-findings'].join(' ');
  const { checkNames } = storable(rest);
  if (checkNames === undefined) return command;
  return `${command} # without the checks that were functions: ${checkNames.map(shellWord).join(', ')}`;
}
