import { Option, type Command } from 'commander';
import type { CheckRequest } from '../../checking/checkers/models.js';
import { CHECK_OPTIONS, flagsOf } from '../../checking/checkers/options.js';
import { MODEL_NAMES, MODELS, type Model } from '../../checking/checkers/table.js';
import { READ_OPTIONS } from '../../checking/history/options.js';
import { printableLine } from '../../util/printable.js';
import { paint } from '../colour.js';
import { interrupted, JSON_OPTION, plainCommand, withExamples } from '../common.js';
import { withOptions } from '../options.js';
import { printError } from '../print.js';
import { showVerdict } from '../verdict.js';

type Options = Omit<CheckRequest, 'path'> & { json?: boolean };

export function addCheck(program: Command): void {
  const model = new Option(
    '--model <name|file>',
    'a model from the list below, or a module of your own',
  );
  const command = plainCommand(program, 'check <history>', 'give the verdict on a recorded history')
    .addOption(model.makeOptionMandatory())
    .addHelpText('after', listModels);
  withExamples(withOptions(command, Object.values({ ...CHECK_OPTIONS, ...READ_OPTIONS })), [
    'check --model register history.jsonl',
    'check --model register --initial 0 history.edn',
    'check --model lease --order time --time-unit us clients.jsonl',
    'check --model ./mine.mjs history.json',
  ])
    .option(...JSON_OPTION)
    .action(async (path: string, options: Options) => {
      const { checkHistory } = await import('../../checking/checkers/models.js');
      const result = await checkHistory({ ...options, path, signal: interrupted() });
      for (const warning of result.warnings ?? []) {
        printError(`${paint(process.stderr, 'yellow', 'warning:')} ${printableLine(warning)}`);
      }
      await showVerdict(options, result);
    });
}

function listModels(): string {
  const width = Math.max(...MODEL_NAMES.map(({ length }) => length));
  const lines = MODEL_NAMES.map((name) => {
    const { summary, options }: Model = MODELS[name];
    const flags = options.length === 0 ? '' : ` (${flagsOf(options)})`;
    return `  ${name.padEnd(width)}  ${summary}${flags}`;
  });
  return `\nModels:\n${lines.join('\n')}`;
}
