import { Option, type Command } from 'commander';
import type { CheckRequest } from '../../checkers/models.js';
import { MODEL_NAMES } from '../../checkers/table.js';
import { interrupted, JSON_OPTION, plainCommand } from '../common.js';
import { showVerdict, withCheckerOptions } from '../verdict.js';

type Options = Omit<CheckRequest, 'path'> & { json?: boolean };

export function addCheck(program: Command): void {
  withCheckerOptions(
    plainCommand(program, 'check <history>', 'give the verdict on a recorded history', [
      'check --model register history.jsonl',
      'check --model register history.edn',
    ]),
  )
    .addOption(
      new Option('--model <model>', 'what the history must keep to')
        .choices(MODEL_NAMES)
        .makeOptionMandatory(),
    )
    .option(...JSON_OPTION)
    .action(async (path: string, options: Options) => {
      const { checkHistory } = await import('../../checkers/models.js');
      await showVerdict(options, await checkHistory({ ...options, path, signal: interrupted() }));
    });
}
