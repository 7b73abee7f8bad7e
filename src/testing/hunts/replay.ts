import { relative } from 'node:path';
import { quote } from '../../util/shell.js';
import type { RunSettings } from '../runs/settings.js';
import { Workspace } from '../../machines/workspace/paths.js';

/** The command that plays a schedule again. There is none for a workload that is only an object. */
export function replayCommand(
  { options = {}, ...settings }: Partial<RunSettings>,
  schedule: string,
  workspace: string | undefined,
): string | undefined {
  if (typeof settings.workload !== 'string') return undefined;
  const { workload, ...rest } = settings;
  const isUsual = workspace === undefined || relative(new Workspace().root, workspace) === '';
  const words = [
    'allocdb-qemu-testbed',
    'run',
    ...(isUsual ? [] : ['--workspace', workspace]),
    '--workload',
    workload,
    '--schedule',
    schedule,
    ...Object.entries(options).flatMap(([key, value]) => ['--option', `${key}=${value}`]),
    ...Object.entries(rest).flatMap(([key, value]) => wordsOf(key, value)),
  ];
  // As an argument, KEY=VALUE needs no quotes.
  return words.map((word) => (/^\w[\w=.,-]*$/.test(word) ? word : quote(word))).join(' ');
}

function wordsOf(key: string, value: unknown): string[] {
  const flag = `--${key.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
  if (key === 'initial') return [flag, JSON.stringify(value)];
  if (Array.isArray(value)) return value.flatMap((each) => [flag, String(each)]);
  if (typeof value === 'boolean') return value ? [flag] : [];
  // The library takes a number for milliseconds, which the command line does not.
  const isTime = typeof value === 'number' && /Timeout$|^timeLimit$|^grace$/.test(key);
  return [flag, isTime ? `${value}ms` : String(value)];
}
