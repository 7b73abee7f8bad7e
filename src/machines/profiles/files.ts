import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { isWithin } from '../../util/locations.js';
import { lineAt, readText } from '../../util/text.js';
import { guestPath, isSystemFolder } from './guest-paths.js';
import { mistake, shown, type KeyPath } from './place.js';
import type { ProfileFile } from './schema.js';
import type { ReplicaService, ServiceFile } from './service.js';
import { inlineTemplate, MAX_BYTES, rethrowAt, type Source } from './source.js';
import { renderText, type TemplateScope, type Template } from './template.js';

/** An entry of `files`, with everything settled that is the same for all guests. */
export interface FilePlan {
  keys: KeyPath;
  to: string;
  on: ProfileFile['on'];
  mode: number | undefined;
  body: { hostPath: string } | Template;
}

/** Absolute paths on the host, by name. */
export type Binaries = Readonly<Record<string, string>>;

/** The key in `Binaries` for a profile's `{{binary}}`. No entry of `binaries` can have this name. */
export const UNNAMED_BINARY = '{{binary}}';

export async function planFiles(source: Source, binaries: Binaries = {}): Promise<FilePlan[]> {
  const plans: FilePlan[] = [];
  for (const [index, file] of source.profile.files.entries()) {
    const keys = ['files', index];
    const mode = readMode(source, [...keys, 'mode'], file.mode);
    const body = await readBody(source, keys, file, binaries[UNNAMED_BINARY]);
    plans.push({ keys, to: file.to, on: file.on, mode, body });
  }
  return plans;
}

/** The files of one guest: a replica with these paths, or else the control guest. */
export function renderFiles(
  source: Source,
  plans: FilePlan[],
  scope: TemplateScope,
  replica?: Pick<ReplicaService, 'dataFolder' | 'logFile' | 'folders'>,
): ServiceFile[] {
  const files: ServiceFile[] = [];
  const taken = replica ? [replica.dataFolder, replica.logFile, ...replica.folders] : [];
  for (const plan of plans) {
    if (plan.on === (replica ? 'control' : 'replicas')) continue;
    const keys = [...plan.keys, 'to'];
    const to = guestPath(source, keys, plan.to, scope);
    if (isSystemFolder(to)) {
      const problem = `expected the path of a file, but ${to} is a folder.`;
      throw mistake(source.placeOf(keys), problem, "Add the file's name.");
    }
    if (replica && isWithin(to, replica.dataFolder)) {
      throw mistake(
        source.placeOf(keys),
        `expected a path outside the data folder, but found ${to}.`,
        'The data folder is a disk of its own. Install the file elsewhere, and copy it in `init`.',
      );
    }
    const clash =
      taken.find((path) => isWithin(path, to)) ??
      files.find((file) => isWithin(file.to, to) || isWithin(to, file.to))?.to;
    if (clash !== undefined) {
      const problem = `${to} clashes with ${clash} on the same guest.`;
      throw mistake(source.placeOf(keys), problem, 'Give each file a full path of its own.');
    }
    const mode = plan.mode ?? (/\/s?bin\/[^/]+$/.test(to) ? 0o755 : 0o644);
    const body = 'hostPath' in plan.body ? plan.body : { content: renderText(plan.body, scope) };
    files.push({ to, mode, ...body });
  }
  return files;
}

function readMode(source: Source, keys: KeyPath, mode: ProfileFile['mode']): number | undefined {
  if (mode === undefined) return undefined;
  // YAML makes 755 of both 755 and 0755, and 493 of 0o755. Only the spelling says what was meant.
  const spelling = typeof mode === 'number' ? source.spellingOf(keys).text : mode.trim();
  const digits = /^(?:0o?)?([0-7]{3})$/.exec(spelling)?.[1];
  if (digits !== undefined) return parseInt(digits, 8);
  const problem = `expected three octal digits, but found ${shown(spelling)}.`;
  throw mistake(source.placeOf(keys), problem, 'Write the mode as for chmod, such as 644 or 755.');
}

async function readBody(
  source: Source,
  keys: KeyPath,
  file: ProfileFile,
  binary: string | undefined,
): Promise<FilePlan['body']> {
  const given = (['from', 'template', 'content'] as const).filter((key) => key in file);
  if (given.length !== 1) {
    throw mistake(
      source.placeOf(keys),
      `expected one of from, template and content, but found ${given.join(' and ') || 'none'}.`,
      'Use `from` to copy a file, `template` to fill one in, or `content` to write it here.',
    );
  }
  if (file.from !== undefined) {
    if (binary === undefined && /\{\{\s*binary\s*\}\}/.test(file.from)) {
      const place = source.placeOf([...keys, 'from']);
      throw mistake(place, 'this profile needs a binary.', 'Name it with --local-cluster-bin.');
    }
    const template = inlineTemplate(source, [...keys, 'from'], file.from);
    const from = renderText(template, { variables: { binary: binary ?? '' } });
    return { hostPath: hostPath(source, from) };
  }
  if (file.template === undefined) {
    return inlineTemplate(source, [...keys, 'content'], file.content ?? '');
  }
  const place = source.placeOf([...keys, 'template']);
  const path = hostPath(source, file.template);
  const text = await readText(path, { what: 'template', maxBytes: MAX_BYTES }).catch((error) =>
    rethrowAt(place, error),
  );
  return { text, placeOf: (start) => ({ ...place, file: path, line: lineAt(text, start) }) };
}

export function hostPath(source: Source, path: string): string {
  return path.startsWith('~/')
    ? resolve(homedir(), path.slice(2))
    : resolve(dirname(source.file), path);
}
