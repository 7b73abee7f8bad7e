import type { Command } from 'commander';
import { inputError } from '../../util/errors.js';
import {
  JSON_OPTION,
  open,
  untilAborted,
  untilInterrupted,
  workspaceCommand,
  type CommonOptions,
} from '../common.js';
import { wholeNumber } from '../options.js';
import { stdoutClosed } from '../output-errors.js';
import { show } from '../print.js';

export function addForward(program: Command): void {
  workspaceCommand(
    program,
    'forward',
    "let clients on this host reach a guest's port, until Ctrl-C",
    ['forward 2:2379', 'forward 1:2379 12379'],
  )
    .argument('<guest:port>', 'a port on the cluster address of a guest')
    .argument('[local-port]', 'on 127.0.0.1 (default: a free one)', wholeNumber)
    .option(...JSON_OPTION)
    .action(async (remote: string, localPort: number | undefined, options: CommonOptions) => {
      const [, guest, port] = /^([^:]+):(\d+)$/.exec(remote) ?? [];
      if (guest === undefined)
        throw inputError(`"${remote}" is not GUEST:PORT.`, 'For example: `forward 2:2379`.');
      const forward = await (await open(options)).guest(guest).forward(Number(port), { localPort });
      const ended = untilInterrupted();
      show(options, { host: forward.host, port: forward.port, remote }, (each) => [
        `forward=${each.host}:${each.port} remote=${remote}`,
      ]);
      // If the port could not be printed, nobody can use it.
      await Promise.race([ended, untilAborted(stdoutClosed)]);
      await forward.close();
    });
}
