import type { Command } from 'commander';
import { inputError } from '../../util/errors.js';
import { open, workspaceCommand, type CommonOptions } from '../common.js';

export function addCp(program: Command): void {
  workspaceCommand(program, 'cp <from> <to>', 'copy a file or folder to or from GUEST:PATH', [
    'cp ./tool 2:/usr/local/bin/',
    'cp control:/etc/hosts .',
  ]).action(async (from: string, to: string, options: CommonOptions) => {
    const source = inGuest(from);
    const target = inGuest(to);
    const bed = await open(options);
    if (source && !target) return bed.guest(source.guest).download(source.path, to);
    if (target && !source) return bed.guest(target.guest).upload(from, target.path);
    const hint =
      "Write one side as GUEST:PATH, such as 2:/tmp/file. Begin a host's path that has a colon with ./";
    throw inputError('Exactly one side of a copy must be in a guest.', hint);
  });
}

function inGuest(argument: string): { guest: string; path: string } | undefined {
  const [, guest, path] = /^([^/:]+):(.*)$/s.exec(argument) ?? [];
  return guest === undefined ? undefined : { guest, path: path?.replace(/^~(\/|$)/, '') || '.' };
}
