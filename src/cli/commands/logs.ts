import type { Command } from 'commander';
import type { LogOptions } from '../../cluster/access/logs.js';
import { open, workspaceCommand, type CommonOptions } from '../common.js';

export function addLogs(program: Command): void {
  workspaceCommand(program, 'logs <guest>', "print the log of a replica's service", [
    'logs 2 --follow',
    'logs 2 --only store',
    'logs control --console',
  ])
    .option('-f, --follow', 'go on printing, until Ctrl-C')
    .option('--only <name>', 'only what this named process or helper wrote')
    .option('--console', "the guest's serial console instead")
    .action(async (guest: string, options: CommonOptions & LogOptions) => {
      await (await open(options)).guest(guest).logs({ ...options, stdout: process.stdout });
    });
}
