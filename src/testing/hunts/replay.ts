import { relative } from 'node:path';
import { Workspace } from '../../machines/workspace/paths.js';
import { argumentsFor } from '../../util/option-spec.js';
import { quote } from '../../util/shell.js';
import { RUN_SETTINGS, type RunSettings } from '../runs/settings.js';

/** The command that plays a schedule again. There is none for a workload that is only an object. */
export function replayCommand(
  { workload, options = {}, ...rest }: Partial<RunSettings>,
  schedule: string,
  workspace: string | undefined,
): string | undefined {
  if (typeof workload !== 'string') return undefined;
  const isUsual = workspace === undefined || relative(new Workspace().root, workspace) === '';
  const settings = Object.entries({ options, ...rest }).flatMap(([key, value]) =>
    key in RUN_SETTINGS ? argumentsFor(RUN_SETTINGS[key as keyof RunSettings], value) : [],
  );
  const run = ['allocdb-qemu-testbed', 'run', ...(isUsual ? [] : ['--workspace', workspace])];
  const words = [
    ...run,
    '--workload',
    workload,
    '--schedule',
    schedule,
    ...settings,
    '--fail-on-findings',
  ];
  // As an argument, KEY=VALUE needs no quotes.
  return words.map((word) => (/^\w[\w=.,-]*$/.test(word) ? word : quote(word))).join(' ');
}
