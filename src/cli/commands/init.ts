import type { Command } from 'commander';
import { commandLine } from '../../util/shell.js';
import { plainCommand, PROGRAM } from '../common.js';
import { fields, print, printError } from '../print.js';

export function addInit(program: Command): void {
  plainCommand(program, 'init', 'write a commented profile or client to start from', [
    'init',
    'init mine.yaml',
    'init --client client.mjs',
    'init mine.yaml --client client.py',
  ])
    .argument('[file]', 'where to write the profile (default: profile.yaml, unless with --client)')
    .option('--client <file>', 'write a client: a module if it ends in .mjs, a program if in .py')
    .action(async (given: string | undefined, { client }: { client?: string }) => {
      if (client !== undefined) await writeClient(client);
      if (given !== undefined || client === undefined) await writeProfile(given ?? 'profile.yaml');
    });
}

async function writeProfile(file: string): Promise<void> {
  await (await import('../../machines/profiles/starter.js')).writeStarterProfile(file);
  print(...fields({ profile: file }));
  const path = /[./]/.test(file) ? file : `./${file}`;
  printError(`It works as it is: ${commandLine([PROGRAM, 'up', '--profile', path])}`);
}

async function writeClient(file: string): Promise<void> {
  await (await import('../../testing/clients/own/starter.js')).writeStarterClient(file);
  print(...fields({ client: file }));
  const command = commandLine([PROGRAM, 'check-client', '--client', file]);
  printError(`The client works as it is with the starter profile: ${command}`);
}
