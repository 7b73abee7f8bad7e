import type { Stats } from 'node:fs';
import { readdir, realpath, stat, symlink } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { Readable, Writable } from 'node:stream';
import * as tar from 'tar';
import { asRoot } from '../../machines/ssh/scripts.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { ignored } from '../../util/debug.js';
import { hostError, inputError, messageOf } from '../../util/errors.js';
import { unlessMissing } from '../../util/files.js';
import { lineSink } from '../../util/lines.js';
import { noFolder } from '../../util/output.js';
import { commandLine } from '../../util/shell.js';
import { anySignal } from '../../util/wait.js';
import { place, withStaging } from './destination.js';
import { runScript, type InternalExecOptions } from './exec.js';
import { pack } from './pack.js';

/** Copies a file or folder of the host into a guest, as `cp -R` would, once all of it has arrived. */
export async function upload(
  workspace: Workspace,
  guest: number,
  from: string,
  to: string,
  signal?: AbortSignal,
): Promise<void> {
  const source = await unlessMissing(realpath(from));
  if (source === undefined) throw inputError(`There is no ${resolve(from)}.`, 'Check the path.');
  const stats = await stat(source);
  if (!stats.isFile() && !stats.isDirectory()) {
    const hint = "Pipe a stream in with `ssh GUEST -- 'cat > FILE'`.";
    throw inputError(`${resolve(from)} is not a file or a folder.`, hint);
  }
  const name = basename(source);
  const args = ['copy', name, to, basename(resolve(from)), stats.isFile() ? 'file' : 'folder'];
  await stageAndCommit(workspace, guest, pack(dirname(source), name), args, { signal });
}

/** Installs the payload that is in `folder` on a running guest. */
export function deployPayload(
  workspace: Workspace,
  guest: number,
  folder: string,
  options: Pick<InternalExecOptions, 'signal' | 'timeout'> = {},
): Promise<void> {
  const call = { ...options, uninterruptible: true };
  return stageAndCommit(workspace, guest, pack(folder, 'payload'), ['deploy'], call);
}

/** Copies a file or folder of a guest to the host, as `cp -R` would, once all of it has arrived. */
export async function download(
  workspace: Workspace,
  guest: number,
  from: string,
  to: string,
  signal?: AbortSignal,
): Promise<void> {
  const intoFolder = (await unlessMissing(stat(to)))?.isDirectory() === true;
  const parent = intoFolder || to.endsWith('/') ? resolve(to) : dirname(resolve(to));
  if (!(await unlessMissing(stat(parent)))?.isDirectory()) throw noFolder(parent);
  await withStaging(intoFolder ? join(parent, 'download') : resolve(to), async (staging) => {
    await receive(staging, (stdout, stop) =>
      runScript(workspace, guest, asRoot('send', [from]), {
        label: commandLine(['send', from]),
        stdout,
        signal: anySignal(signal, stop),
      }),
    );
    const [name = ''] = await readdir(staging);
    const target = intoFolder
      ? join(parent, /(^|\/)\.*\/*$/.test(from) ? name : basename(from))
      : resolve(to);
    await place(join(staging, name), target);
  });
}

/** Sends an archive to receive.sh, and tells it to commit when it says that it has all of it. */
async function stageAndCommit(
  workspace: Workspace,
  guest: number,
  archive: AsyncIterable<Buffer>,
  args: string[],
  options: InternalExecOptions,
): Promise<void> {
  let onStaged = (): void => undefined;
  const staged = new Promise<void>((resolve) => (onStaged = resolve));
  const stdout = lineSink((line) => line.endsWith('staged') && onStaged());
  async function* conversation(): AsyncGenerator<Buffer> {
    yield* archive;
    await staged;
    yield Buffer.from('commit\n');
  }
  const input = Readable.from(conversation(), { objectMode: false });
  const call = { ...options, label: commandLine(['receive', ...args]), input, stdout };
  try {
    await runScript(workspace, guest, asRoot('receive', args), call);
  } finally {
    input.on('error', ignored('closing an archive')).destroy();
  }
}

/** Unpacks the tar that `send` writes. Nothing in it can lead to a write outside `folder`. */
async function receive(
  folder: string,
  send: (stdout: Writable, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  // tar refuses links that lead out of the folder, which are valid in a copy. So links come last.
  const links: tar.ReadEntry[] = [];
  const filter = (_: string, entry: Stats | tar.ReadEntry): boolean => {
    if (!(entry instanceof tar.ReadEntry) || entry.type !== 'SymbolicLink') return true;
    links.push(entry);
    return false;
  };
  const failed = new AbortController();
  const unpack = tar.x({ cwd: folder, strict: true, preserveOwner: false, sync: true, filter });
  unpack.on('error', (error: Error) => failed.abort(error));
  try {
    await send(
      new Writable({ write: (chunk: Buffer, _, done) => done(void unpack.write(chunk)) }),
      failed.signal,
    );
    unpack.end();
    failed.signal.throwIfAborted();
  } catch (error) {
    if (!failed.signal.aborted) throw error;
    throw hostError(
      `The copy could not be unpacked: ${messageOf(failed.signal.reason)}`,
      'Copy only files, folders and links, to a disk that has room.',
    );
  }
  const top = await realpath(folder);
  for (const { path, linkpath = '' } of links) {
    const parent = await realpath(dirname(join(folder, path)));
    if (parent === top || parent.startsWith(`${top}/`))
      await symlink(linkpath, join(parent, basename(path)));
  }
}
