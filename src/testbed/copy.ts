import { cp, mkdir, readdir, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { PassThrough, pipeline, type Readable } from 'node:stream';
import * as tar from 'tar';
import { TestbedError } from '../host/errors.js';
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
  await guestVerb(workspace, guest, ['receive', name, to], {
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
    const stdout = new PassThrough();
    // tar's own checks keep what a guest sends inside this folder.
    const unpack = stdout.pipe(tar.x({ cwd: staging, strict: true, preserveOwner: false }));
    const unpacked = new Promise((done, fail) => unpack.on('close', done).on('error', fail));
    await Promise.all([
      guestVerb(workspace, guest, ['send', from], { stdout, signal }).then(() => stdout.end()),
      unpacked,
    ]);
    const [name = ''] = await readdir(staging);
    const target = intoFolder ? join(parent, name) : resolve(to);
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
