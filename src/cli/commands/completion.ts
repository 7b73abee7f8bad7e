import { readFileSync } from 'node:fs';
import { Argument, type Command } from 'commander';
import { MODEL_NAMES } from '../../checking/checkers/table.js';
import { BUILT_IN_PROFILES } from '../../machines/profiles/built-in.js';
import { WORKLOAD_NAMES } from '../../testing/workloads/table.js';
import { packageFile } from '../../util/locations.js';
import { plainCommand } from '../common.js';
import { optionsAfterCommand } from '../option-order.js';
import { print } from '../print.js';

const TARGETS = ['leader', 'followers', 'minority', 'majority', 'random', 'all', '1', '2', '3'];

/** Words worth offering for an argument or option of this name, where it has no fixed choices. */
const SUGGESTIONS: Readonly<Record<string, readonly string[]>> = {
  profile: BUILT_IN_PROFILES,
  model: MODEL_NAMES,
  workload: WORKLOAD_NAMES,
  guest: ['control', '1', '2', '3'],
  verb: [
    'status',
    'isolate',
    'heal',
    'crash',
    'restart',
    'reboot',
    'export-replica',
    'import-replica',
    'collect-logs',
  ],
  target: TARGETS,
  groups: TARGETS,
  to: TARGETS,
};

export function addCompletion(program: Command): void {
  plainCommand(program, 'completion', "print the script for a shell's completion", [
    'completion bash >> ~/.bashrc',
    'completion fish > ~/.config/fish/completions/allocdb-qemu-testbed.fish',
  ])
    .addArgument(new Argument('<shell>').choices(['bash', 'zsh', 'fish']))
    .action((shell: string) => {
      const script = packageFile('templates', 'completion', `completion.${shell}`);
      process.stdout.write(readFileSync(script));
    });

  // What those scripts call: the words so far, of which the last is being typed.
  program.command('__complete [words...]', { hidden: true }).action((words: string[]) => {
    const typed = words.at(-1) ?? '';
    print(
      ...candidates(program, words.slice(0, -1), typed).filter((word) => word.startsWith(typed)),
    );
  });
}

function candidates(program: Command, words: string[], typed: string): readonly string[] {
  let command = program;
  let position = 0;
  const before = optionsAfterCommand(program, words);
  for (const [index, word] of before.entries()) {
    const option = command.options.find(({ long, required }) => required && long === word);
    if (option && index === before.length - 1)
      return option.argChoices ?? SUGGESTIONS[option.name()] ?? [];
    const sub = command.commands.find((each) => each.name() === word);
    if (sub) {
      command = sub;
      position = 0;
    } else if (option) position--;
    else if (!word.startsWith('-')) position++;
  }
  const help = command.createHelp();
  if (typed.startsWith('-')) return help.visibleOptions(command).flatMap(({ long }) => long ?? []);
  if (command.commands.length > 0) return help.visibleCommands(command).map((each) => each.name());
  const last = command.registeredArguments.at(-1);
  const argument = command.registeredArguments[position] ?? (last?.variadic ? last : undefined);
  return (
    argument?.argChoices ??
    (command.name() === 'cp' ? [] : SUGGESTIONS[argument?.name() ?? '']) ??
    []
  );
}
