import { join } from 'node:path';
import { inputError } from '../../util/errors.js';
import { sweepPartials } from '../../util/files.js';
import { withLock } from '../../util/lock.js';
import { makeOutputFolder } from '../../util/output.js';
import type { Context } from '../../util/progress.js';

interface OutputFolder {
  root: string;
  /** The file that shows that an earlier command of this kind made the folder. */
  marker: string;
  /** As in "a hunt". */
  owner: string;
  /** Shown to another command that wants the folder. */
  purpose: string;
}

/** Files that do not count against an empty folder. A newly formatted volume has `lost+found`. */
const IGNORED = /^(\.lock|\.DS_Store|\..*\.partial|lost\+found)$/;

/** Makes a folder, or accepts one that is empty or can be resumed, and locks it during `work`. */
export async function withOutputFolder<T>(
  { root, marker, owner, purpose }: OutputFolder,
  { signal }: Context,
  work: () => Promise<T>,
): Promise<T> {
  const hint = `Give --output a folder that is new or empty, or that of ${owner} to resume.`;
  const names = await makeOutputFolder(root, hint);
  if (!names.includes(marker) && !names.every((name) => IGNORED.test(name)))
    throw inputError(`The folder ${root} is not empty, and not that of ${owner}.`, hint);
  const lock = { folder: join(root, '.lock'), subject: `the folder ${root}`, purpose, waitMs: 0 };
  return withLock(lock, { signal }, () => sweepPartials(root).then(work));
}
