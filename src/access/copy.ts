import type { Stats } from 'node:fs';
import { cp, mkdir, readdir, realpath, rename, rm, stat, symlink } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { PassThrough, pipeline, Writable, type Readable } from 'node:stream';
import * as tar from 'tar';
import { messageOf, TestbedError } from '../host/errors.js';
import { partialPath, unlessMissing } from '../host/files.js';
import type { Workspace } from '../workspace/paths.js';
import { guestVerb } from './exec.js';

/** Copies a file or folder of the host into a guest, as `cp -R` would. */
export async function upload(
  workspace: Workspace,
  guest: number,
  from: string,
  to: string,
  signal?: AbortSignal,
): Promise<void> {
  const source = await unlessMissing(realpath(from));
  if (source === undefined)
    throw new TestbedError('input', `There is no ${resolve(from)}.`, 'Check the path.');
  const name = basename(source);
  await guestVerb(workspace, guest, ['receive', name, to, basename(resolve(from))], {
    input: pack(dirname(source), name),
    signal,
  });
}

/** Copies a file or folder of a guest to the host. Nothing is written there until all has arrived. */
export async function download(
  workspace: Workspace,
  guest: number,
  from: string,
  to: string,
  signal?: AbortSignal,
): Promise<void> {
  const intoFolder = (await unlessMissing(stat(to)))?.isDirectory() === true;
  const parent = intoFolder || to.endsWith('/') ? resolve(to) : dirname(resolve(to));
  if (!(await unlessMissing(stat(parent)))?.isDirectory()) {
    throw new TestbedError(
      'input',
      `There is no folder ${parent}.`,
      'Make it first, or give another path.',
    );
  }
  const staging = partialPath(join(parent, 'download'));
  await mkdir(staging, { mode: 0o700 });
  try {
    await receive(staging, (stdout, stop) =>
      guestVerb(workspace, guest, ['send', from], {
        stdout,
        signal: signal ? AbortSignal.any([signal, stop]) : stop,
      }),
    );
    const [name = ''] = await readdir(staging);
    const target = intoFolder
      ? join(parent, /(^|\/)\.*\/*$/.test(from) ? name : basename(from))
      : resolve(to);
    await rename(join(staging, name), target).catch(() =>
      cp(join(staging, name), target, { recursive: true, verbatimSymlinks: true }),
    );
  } finally {
    await rm(staging, { recursive: true, force: true });
  }
}

export function pack(cwd: string, name: string): Readable {
  return pipeline(
    tar.c({ cwd, portable: true, strict: true }, [`./${name}`]),
    new PassThrough(),
    () => undefined,
  );
}

/** Unpacks the tar that `send` writes. Nothing in it can lead to a write outside `folder`. */
async function receive(
  folder: string,
  send: (stdout: Writable, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  // tar refuses links that lead out of the folder, which are sound in a copy. So links come last.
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
    throw new TestbedError(
      'host',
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
