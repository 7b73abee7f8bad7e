import type { Command, Option } from 'commander';

/**
 * Moves the options that stand before a command's name to after it, where the parser looks for
 * them: `fault --workspace W heal` becomes `fault heal --workspace W`.
 */
export function optionsAfterCommand(program: Command, args: readonly string[]): string[] {
  const names = [] as string[];
  const moved = [] as string[];
  const rest = [...args];
  let command = program;
  while (command.commands.length > 0) {
    const [word = ''] = rest;
    const next = subcommand(command, word);
    if (next !== undefined) {
      command = next;
      names.push(...rest.splice(0, 1));
      continue;
    }
    const own = program.options.find((option) => isNamed(option, word));
    const options = own ? [own] : optionsBelow(command).filter((option) => isNamed(option, word));
    // With no command to take them, the parser should speak of that and not of the options.
    if (options.length === 0) return [...names, ...rest];
    const takesValue = !word.includes('=') && options.some(({ required }) => required);
    (own ? names : moved).push(...rest.splice(0, takesValue ? 2 : 1));
  }
  return [...names, ...moved, ...rest];
}

function subcommand(command: Command, word: string): Command | undefined {
  return command.commands.find((each) => each.name() === word || each.aliases().includes(word));
}

function optionsBelow(command: Command): Option[] {
  return command.commands.flatMap((each) => [...each.options, ...optionsBelow(each)]);
}

function isNamed({ long, short }: Option, word: string): boolean {
  return word === short || word.split('=')[0] === long;
}
