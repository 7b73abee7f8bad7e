import { once } from 'node:events';
import type { Command } from 'commander';
import { hostname } from '../../machines/workspace/topology.js';
import { ignored, traced } from '../../util/debug.js';
import { prerequisiteError, throwIfAborted } from '../../util/errors.js';
import { commandLine } from '../../util/shell.js';
import {
  interrupted,
  JSON_OPTION,
  open,
  untilInterrupted,
  workspaceCommand,
  type CommonOptions,
} from '../common.js';
import { show } from '../print.js';

type Options = CommonOptions & { tty?: boolean };

const TTY_OPTION = ['-t, --tty', 'give the command a terminal, as top and vi need'] as const;

export function addSsh(program: Command): void {
  workspaceCommand(
    program,
    'ssh <guest> [command...]',
    'open a shell in a guest, or run a command there',
    ['ssh 2', 'ssh control -- etcdctl get k', "ssh 1 -- 'ps | grep etcd'", 'ssh -t 1 -- top'],
  )
    .option(...TTY_OPTION)
    .action(enter);

  workspaceCommand(program, 'ssh-control [command...]', 'the same, for the control guest', [
    'ssh-control -- uname -a',
  ])
    .option(...TTY_OPTION)
    .action((command: string[], options: Options) => enter('control', command, options));

  workspaceCommand(
    program,
    'ssh-config',
    'print a configuration with which plain ssh and scp reach every guest',
    ['ssh-config > ssh.conf && ssh -F ssh.conf allocdb-replica-2'],
  )
    .option(...JSON_OPTION)
    .action(async (options: CommonOptions) => {
      const config = await (await open(options)).sshConfig();
      if (options.json) return show(options, config, () => []);
      // A file, whose paths must stay as they are.
      process.stdout.write(config.text);
    });
}

/** Several words stay those words. A single one is a line for the guest's shell, as with ssh. */
async function enter(name: string, words: string[], options: Options): Promise<void> {
  const bed = await open(options);
  const guest = bed.guest(name);
  const line = words.length > 1 ? commandLine(words) : words[0];
  if (line === undefined || options.tty) {
    // This raises our own error for a guest that is not there, and starts the networks if need be.
    await guest.exec('true');
    const { path } = await bed.sshConfig();
    const host = hostname(guest.id);
    const args = [
      ...(options.tty ? ['-tt'] : []),
      ...(line === undefined ? [host] : ['-e', 'none', '--', host, line]),
    ];
    process.exitCode = await openSsh(['-F', path, ...args], options.tty === true);
    return;
  }
  const { stdin: input, stdout, stderr } = process;
  try {
    process.exitCode = (await guest.exec(line, { input, stdout, stderr, reject: false })).exitCode;
  } finally {
    input.destroy();
  }
}

/** OpenSSH handles a terminal's raw mode and size. When it ends, the guest hangs the terminal up. */
async function openSsh(args: string[], tty: boolean): Promise<number> {
  const { spawn } = await import('node:child_process');
  return traced('ssh', commandLine(['ssh', ...args]), async () => {
    // A terminal has no end of input, and newer Dropbear drops its output on being sent one.
    const relayed = tty && !process.stdin.isTTY;
    const child = spawn('ssh', args, {
      stdio: [relayed ? 'pipe' : 'inherit', 'inherit', 'inherit'],
    });
    if (child.stdin) {
      process.stdin.pipe(child.stdin.on('error', ignored("writing ssh's input")), { end: false });
      child.once('exit', () => process.stdin.destroy());
    }
    void untilInterrupted().then(() => child.kill());
    const [code] = (await once(child, 'exit').catch((cause: unknown) => {
      const hint = 'Run `allocdb-qemu-testbed doctor`.';
      throw prerequisiteError('ssh is not installed.', hint, { cause });
    })) as [number | null];
    throwIfAborted(interrupted());
    return code ?? 255;
  });
}
