import { once } from 'node:events';
import type { Command } from 'commander';
import { TestbedError } from '../../host/errors.js';
import type { Testbed } from '../../testbed/testbed.js';
import { hostname } from '../../workspace/topology.js';
import { JSON_OPTION, open, workspaceCommand, type CommonOptions } from '../common.js';
import { show } from '../print.js';

export function addSsh(program: Command): void {
  workspaceCommand(
    program,
    'ssh <guest> [command...]',
    'open a shell in a guest, or run a command there',
    ['ssh 2', 'ssh control -- etcdctl get k', "ssh 1 -- 'ps | grep etcd'"],
  ).action(async (guest: string, command: string[], options: CommonOptions) =>
    enter(await open(options), guest, command),
  );

  workspaceCommand(program, 'ssh-control [command...]', 'the same, for the control guest', [
    'ssh-control -- uname -a',
  ]).action(async (command: string[], options: CommonOptions) =>
    enter(await open(options), 'control', command),
  );

  workspaceCommand(
    program,
    'ssh-config',
    'print a configuration with which plain ssh and scp reach every guest',
    ['ssh-config > ssh.conf && ssh -F ssh.conf allocdb-replica-2'],
  )
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions) =>
      show(options, await (await open(options)).sshConfig(), ({ text }) => [text.trimEnd()]),
    );
}

/** Several words stay those words. A single one is a line for the guest's shell, as with ssh. */
async function enter(bed: Testbed, name: string, words: string[]): Promise<void> {
  const guest = bed.guest(name);
  if (words.length > 0) {
    const { stdin: input, stdout, stderr } = process;
    const command = words.length === 1 ? words.join('') : words;
    try {
      process.exitCode = (
        await guest.exec(command, { input, stdout, stderr, reject: false })
      ).exitCode;
    } finally {
      input.destroy();
    }
    return;
  }
  // This gives our own error for a guest that is not there, and starts the networks if need be.
  await guest.exec('true');
  const [{ spawn }, { path }] = await Promise.all([import('node:child_process'), bed.sshConfig()]);
  const [code] = (await once(
    spawn('ssh', ['-F', path, hostname(guest.id)], { stdio: 'inherit' }),
    'exit',
  ).catch(() => {
    throw new TestbedError(
      'prerequisite',
      'ssh is not installed.',
      'Run `allocdb-qemu-testbed doctor`.',
    );
  })) as [number | null];
  process.exitCode = code ?? 255;
}
