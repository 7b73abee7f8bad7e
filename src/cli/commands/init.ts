import type { Command } from 'commander';
import { commandLine } from '../../host/shell.js';
import { plainCommand, PROGRAM } from '../common.js';
import { fields, print, printError } from '../print.js';

export function addInit(program: Command): void {
  plainCommand(program, 'init', 'write a commented profile to start from', [
    'init',
    'init mine.yaml',
  ])
    .argument('[file]', 'where to write it', 'profile.yaml')
    .action(async (file: string) => {
      await (await import('../../profiles/starter.js')).writeStarterProfile(file);
      print(...fields({ profile: file }));
      const path = /[./]/.test(file) ? file : `./${file}`;
      printError(`It works as it is: ${commandLine([PROGRAM, 'up', '--profile', path])}`);
    });
}
