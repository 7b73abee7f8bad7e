import type { Command } from 'commander';
import { RUN_SETTINGS, type RunSettings } from '../testing/runs/settings.js';
import { WORKLOAD_NAMES, WORKLOADS } from '../testing/workloads/table.js';
import { flagOf, type OptionSpec } from '../util/option-spec.js';
import { withOptions } from './options.js';

type Changes = Partial<Record<keyof RunSettings, Partial<OptionSpec>>>;

/** Adds the flags of a run's settings, with this command's changes to them, and the list of workloads. */
export function withRunSettings(command: Command, changes: Changes): Command {
  const specs = Object.entries(RUN_SETTINGS).map(([name, spec]) => ({
    ...spec,
    ...changes[name as keyof Changes],
    name,
  }));
  // `kubernetes job` has some of them already, as settings of its testbed.
  const lacking = specs.filter(
    (spec) => !command.options.some(({ long }) => long === flagOf(spec)),
  );
  const workloads = WORKLOAD_NAMES.map((name) => `  ${name.padEnd(13)}${WORKLOADS[name].summary}`);
  return withOptions(command, lacking).addHelpText(
    'after',
    `\nWorkloads:\n${workloads.join('\n')}`,
  );
}
