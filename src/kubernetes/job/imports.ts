import { readFile, stat } from 'node:fs/promises';
import { createRequire, isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isModule } from '../../testing/clients/own/spec.js';
import { ignored } from '../../util/debug.js';
import { exists, unlessMissing } from '../../util/files.js';

const PACKAGE = 'allocdb-qemu-testbed';
const SPECIFIER = /\b(from|import|require|URL)\s*\(?\s*(['"`])([^'"`\n]+)\2/g;

export interface Imports {
  /** The modules themselves, and the files that they name by a relative path. */
  files: Set<string>;
  /** Each node_modules folder that they import from, with the name of one package in it. */
  packages: Map<string, string>;
}

/** What modules need, as far as their text shows. A name that leads nowhere may be in a comment. */
export async function importsOf(modules: readonly string[]): Promise<Imports> {
  const files = new Set(modules);
  const packages = new Map<string, string>();
  for (const file of files) {
    if (!isModule(file)) continue;
    const scope = file.endsWith('.js') ? await moduleScope(file) : undefined;
    if (scope !== undefined) files.add(scope);
    for (const [, word, , name = ''] of (await readFile(file, 'utf8')).matchAll(SPECIFIER)) {
      if (word === 'URL' || name.startsWith('.')) {
        const path = relativeFile(file, name, word === 'require');
        if (path && (await unlessMissing(stat(path)))?.isFile()) files.add(path);
        continue;
      }
      const [, id] = /^((?:@[\w.-]+\/)?[\w.-]+)(?:\/|$)/.exec(name) ?? [];
      if (id === undefined || id === PACKAGE || isBuiltin(name)) continue;
      const holder = await nearest(file, join('node_modules', id));
      if (holder !== undefined) packages.set(join(holder, 'node_modules'), id);
    }
  }
  return { files, packages };
}

function relativeFile(from: string, name: string, isRequired: boolean): string | undefined {
  if (/^(\/|\w+:)|\0/.test(name)) return undefined;
  try {
    return isRequired
      ? createRequire(from).resolve(name)
      : fileURLToPath(new URL(name, pathToFileURL(from)));
  } catch (error) {
    return ignored(`resolving ${name} from ${from}`)(error);
  }
}

/** The package.json that says whether a .js file is an ES module, if it is in the current folder. */
async function moduleScope(file: string): Promise<string | undefined> {
  const folder = await nearest(file, 'package.json');
  if (folder === undefined || folder.length < process.cwd().length) return undefined;
  const path = join(folder, 'package.json');
  // In a checkout of ours, it would lead our own name to a build that the pod lacks.
  return (await readFile(path, 'utf8')).includes(`"name": "${PACKAGE}"`) ? undefined : path;
}

/** The closest folder above `path` that has `name` in it. */
async function nearest(path: string, name: string): Promise<string | undefined> {
  const folder = dirname(path);
  if (folder === path) return undefined;
  return (await exists(join(folder, name))) ? folder : nearest(folder, name);
}
