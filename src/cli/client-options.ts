import { Option, type Command } from 'commander';

/** The flags that name a client of the user's. */
export function withClientOptions(command: Command): Command {
  const where = 'where a client program runs (default: control)';
  return command
    .option('--client <file>', "a module or a program of your own (default: the profile's client)")
    .addOption(new Option('--client-on <guest>', where).choices(['control', 'replica']))
    .option(
      '--client-arg <word>',
      'an argument for the client; may be repeated',
      (word: string, earlier: string[] = []) => [...earlier, word],
    );
}
