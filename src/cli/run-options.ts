import { InvalidArgumentError, type Command } from 'commander';
import { WORKLOAD_NAMES, WORKLOADS } from '../testing/workloads/table.js';
import { withClientOptions } from './client-options.js';
import { wholeNumber } from './common.js';
import { withCheckerOptions } from './verdict.js';

export const WORKLOAD_OPTION = [
  '--workload <name|file>',
  'one of those below, or a module of your own',
] as const;

/** The command line repeats `--option`, where the library takes `options`. */
export type WithOptionFlag<Options> = Omit<Options, 'options'> & {
  option?: Record<string, string>;
};

/** What the help gives as the default of each of these flags. */
type Defaults = Record<'clients' | 'rate' | 'callTimeout' | 'recoveryTimeout', string>;

/** Adds the flags that say how a run loads and checks the service, and the list of workloads. */
export function withRunSettings(command: Command, usual: Defaults): Command {
  command
    .option('--option <key=value>', 'for the workload; may be repeated', addPair)
    .option('--clients <count>', `how many run at once (default: ${usual.clients})`, wholeNumber)
    .option(
      '--rate <calls>',
      `the most calls a second, of all clients (default: ${usual.rate})`,
      number,
    )
    .option(
      '--spare-clients <count>',
      'how many more each replica may get while calls hang (default: enough for the time-out)',
      wholeNumber,
    )
    .option(
      '--call-timeout <duration>',
      `after which the outcome of a call is unknown (default: ${usual.callTimeout})`,
    )
    .option(
      '--recovery-timeout <duration>',
      `how long the cluster may take to recover (default: ${usual.recoveryTimeout})`,
    );
  const workloads = WORKLOAD_NAMES.map((name) => `  ${name.padEnd(13)}${WORKLOADS[name].summary}`);
  return withCheckerOptions(withClientOptions(command)).addHelpText(
    'after',
    `\nWorkloads:\n${workloads.join('\n')}`,
  );
}

export function commaList(text: string): string[] {
  return text.split(',').map((word) => word.trim());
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
