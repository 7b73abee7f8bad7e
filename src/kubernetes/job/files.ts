// Which of the user's files a pod needs, and whether each gets there in the ConfigMap or in the image.
import { readdir, readFile, stat } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { oneLine } from '../../cluster/prepare/validate.js';
import { hostPath } from '../../machines/profiles/files.js';
import { hashPath, listFolder, type FolderEntry } from '../../machines/profiles/host-folder.js';
import { mistake, type KeyPath } from '../../machines/profiles/place.js';
import type { Source } from '../../machines/profiles/source.js';
import { hashFile, sha256 } from '../../util/digests.js';
import { inputError } from '../../util/errors.js';
import { exists } from '../../util/files.js';
import { isWithin } from '../../util/locations.js';
import { quote } from '../../util/shell.js';
import { importsOf } from './imports.js';
import { PROJECT } from './names.js';

/**
 * `kubectl apply` copies an object, as JSON, into an annotation of at most 256 KiB. That is met
 * long before a ConfigMap's own limit of 1 MiB. The rest is for the plan.
 */
export const MAX_CONFIG_BYTES = 250 * 2 ** 10;
const MAX_FILES_BYTES = 200 * 2 ** 10;

export interface Wanted {
  /** Absolute, as are the others. */
  files: readonly string[];
  /** Those that the profile copies into guests, which a pod must have exactly. */
  folders: readonly string[];
  /** Those whose imports are needed too. */
  modules: readonly string[];
  inImage: readonly string[];
}

export interface ProjectFile {
  /** Relative to the current folder. */
  path: string;
  sha256: string;
  /** Set for a file of the profile's folders that has to stay executable. */
  isProgram?: boolean;
  /** Absent for a file of the image, and for a folder. */
  entry?: { key: string; field: 'data' | 'binaryData'; value: string };
}

export async function gatherFiles(wanted: Wanted): Promise<ProjectFile[]> {
  const { files, folders, modules, inImage } = wanted;
  for (const path of inImage) await expectPresent(path);
  const isInImage = (path: string): boolean => inImage.some((each) => isWithin(path, each));
  const imports = await importsOf(modules);
  for (const [folder, name] of imports.packages) {
    if (isInImage(folder)) continue;
    const message = `A module imports the npm package ${name}, which a pod cannot download.`;
    throw inputError(message, imageHint([projectPath(folder)]));
  }
  const paths = new Set<string>();
  for (const path of [...files, ...imports.files]) {
    for (const file of await filesAt(path)) paths.add(file);
  }
  const gathered: ProjectFile[] = [];
  const programs = new Set<string>();
  for (const folder of folders) {
    gathered.push({ path: projectPath(folder), sha256: await hashPath(folder) });
    if (isInImage(folder)) continue;
    for (const { path, mode } of await mountableFiles(folder, isInImage)) {
      paths.add(join(folder, path));
      if (mode & 0o111) programs.add(join(folder, path));
    }
  }
  const tooLarge: string[] = [];
  for (const [index, file] of [...paths].sort().entries()) {
    const path = projectPath(file);
    if (isInImage(file)) gathered.push({ path, sha256: await hashFile(file) });
    else if ((await stat(file)).size > MAX_FILES_BYTES) tooLarge.push(path);
    else {
      const content = await readFile(file);
      const entry = entryOf(path, index, content);
      gathered.push({ path, sha256: sha256(content), isProgram: programs.has(file), entry });
    }
  }
  const left = [...tooLarge, ...overflowOf(gathered)];
  if (left.length === 0) return gathered;
  // Many are easier to copy as the folders that they are in.
  const named = left.length > 3 ? [...new Set(left.map((path) => path.replace(/\/.*/, '')))] : left;
  const message = `The ConfigMap holds ${MAX_FILES_BYTES / 2 ** 10} KiB of files, and has no room for ${named.join(', ')}.`;
  throw inputError(message, imageHint(named));
}

/** Relative to the current folder, which must hold it. */
export function projectPath(path: string): string {
  if (isWithin(resolve(path), process.cwd())) return oneLine('A path', relative('.', path) || '.');
  throw inputError(
    `${resolve(path)} is outside the current folder, and pods get files only from within it.`,
    'Copy it here, or run the command in a folder that holds all the files.',
  );
}

/** Refuses a path in a profile that would lead elsewhere in a pod, and returns the profile's templates. */
export function templatesOf(source: Source, needed: readonly string[]): string[] {
  const { files, binaries, client } = source.profile;
  const spelled = new Map<KeyPath, string | undefined>();
  for (const [index, file] of files.entries())
    spelled.set(['files', index], file.from ?? file.template);
  for (const [name, given] of Object.entries(Array.isArray(binaries) ? {} : binaries))
    spelled.set(['binaries', name], typeof given === 'string' ? given : given?.from);
  spelled.set(['client'], typeof client === 'string' ? client : client?.path);
  const templates = files.flatMap(({ template }) => (template ? hostPath(source, template) : []));
  const folder = dirname(join(PROJECT, projectPath(source.file)));
  for (const [keys, text] of spelled) {
    if (text === undefined) continue;
    const path = hostPath(source, text);
    // One that a flag has replaced is never read.
    if (!needed.includes(path) && !templates.includes(path)) continue;
    if (!text.startsWith('~/') && resolve(folder, text) === join(PROJECT, projectPath(path)))
      continue;
    const hint = `Write it relative to the profile, as ${relative(dirname(source.file), path)}.`;
    throw mistake(source.placeOf(keys), `a pod would not find ${text}.`, hint);
  }
  return templates;
}

/** The files of a folder that the image lacks. A ConfigMap can give a pod nothing but files. */
async function mountableFiles(
  folder: string,
  isInImage: (path: string) => boolean,
): Promise<FolderEntry[]> {
  const all = await listFolder(folder);
  const parents = new Set(all.map(({ path }) => dirname(path)));
  const entries = all.filter(({ path }) => !isInImage(join(folder, path)));
  const odd = entries.find(
    ({ path, type }) =>
      type === 'link' || (type === 'folder' && !parents.has(path)) || path.includes(':'),
  );
  if (all.length > 0 && odd === undefined) return entries.filter(({ type }) => type === 'file');
  throw inputError(
    `A ConfigMap cannot hold ${join(projectPath(folder), odd?.path ?? '')}: it takes no link, no empty folder and no name with a colon.`,
    imageHint([projectPath(folder)]),
  );
}

async function filesAt(path: string): Promise<string[]> {
  await expectPresent(path);
  const stats = await stat(path);
  if (stats.isFile()) return [path];
  if (!stats.isDirectory()) {
    throw inputError(`${path} is not a file or a folder.`, 'Leave it out.');
  }
  const found: string[] = [];
  // Hidden ones are as likely to be keys, such as those of a workspace, as to be wanted.
  for (const name of (await readdir(path)).filter((each) => !each.startsWith('.'))) {
    found.push(...(await filesAt(join(path, name))));
  }
  return found;
}

async function expectPresent(path: string): Promise<void> {
  projectPath(path);
  if (await exists(path)) return;
  const hint = 'Check the path. A file of the image must be here too, to be compared with.';
  throw inputError(`There is no ${path}.`, hint);
}

function entryOf(file: string, index: number, content: Buffer): ProjectFile['entry'] {
  const key = `${index}-${basename(file).replace(/[^\w.-]/g, '_')}`.slice(0, 63);
  const text = content.toString();
  return content.includes(0) || !content.equals(Buffer.from(text))
    ? { key, field: 'binaryData', value: content.toString('base64') }
    : { key, field: 'data', value: text };
}

/** The largest files, without which the rest fit. */
function overflowOf(files: readonly ProjectFile[]): string[] {
  const sized = files
    .flatMap(({ path, entry }) => (entry ? { path, bytes: jsonBytes(entry.value) } : []))
    .sort((a, b) => a.bytes - b.bytes);
  let total = 0;
  return sized.filter(({ bytes }) => (total += bytes) > MAX_FILES_BYTES).map(({ path }) => path);
}

/** As kubectl writes it, with six characters for each of `<`, `>` and `&`. */
export function jsonBytes(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(value).replace(/[<>&\u2028\u2029]/g, '\\u0000'));
}

export function copyLine(path: string): string {
  return `\`COPY ${/^[\w./-]+$/.test(path) ? `${path} ${path}` : JSON.stringify([path, path])}\``;
}

function imageHint(paths: readonly string[]): string {
  const flags = paths.map((path) => `--in-image ${quote(path)}`).join(' ');
  return `Build an image of your own with ${paths.map(copyLine).join(' and ')}, as docs/kubernetes.md shows, and give ${flags}.`;
}
