import { ARCHES, type Arch } from '../../util/arch.js';
import { inputError, stateError } from '../../util/errors.js';
import { exists } from '../../util/files.js';
import { readText } from '../../util/text.js';

/** qemu-testbed-layout.txt, which `allocdb-jepsen` reads and AllocDB's own testbed writes too. */
export interface Layout {
  workspace_root: string;
  arch: Arch;
  base_image_url: string;
  base_image_path: string;
  local_cluster_binary_path: string;
}

const VERSION = '1';
const HINT = 'Fix the file, or delete it and run `allocdb-qemu-testbed prepare`.';

export function formatLayout(layout: Layout, extra: Record<string, string | number> = {}): string {
  return Object.entries({ version: VERSION, ...layout, ...extra })
    .map(([key, value]) => `${key}=${value}\n`)
    .join('');
}

export async function readLayout(path: string): Promise<Layout | undefined> {
  if (!(await exists(path))) return undefined;
  return parseLayout(await readText(path, { what: 'layout file', maxBytes: 2 ** 20 }), path);
}

export function parseLayout(text: string, path: string): Layout {
  const values = new Map<string, string>();
  for (const [index, line] of text.split('\n').entries()) {
    if (line.trim() === '') continue;
    const at = line.indexOf('=');
    const key = line.slice(0, at).trim();
    if (at === -1 || values.has(key)) {
      const problem = at === -1 ? 'expected key=value' : `${key} is given twice`;
      throw inputError(`${path}:${index + 1}: ${problem}.`, HINT);
    }
    values.set(key, line.slice(at + 1).trim());
  }
  const need = (key: string): string => {
    const value = values.get(key);
    if (value === undefined) throw inputError(`${path} has no ${key} line.`, HINT);
    return value;
  };
  if (need('version') !== VERSION) {
    const message = `${path} has version ${need('version')}; this release reads version ${VERSION}.`;
    throw stateError(message, 'Upgrade allocdb-qemu-testbed.');
  }
  const arch = ARCHES.find((name) => name === need('arch'));
  if (arch === undefined) {
    const message = `${path}: arch is "${need('arch')}", not ${ARCHES.join(' or ')}.`;
    throw inputError(message, HINT);
  }
  return {
    workspace_root: need('workspace_root'),
    arch,
    base_image_url: need('base_image_url'),
    base_image_path: need('base_image_path'),
    local_cluster_binary_path: need('local_cluster_binary_path'),
  };
}
