import { readFileSync } from 'node:fs';
import { packageFile } from '../../util/locations.js';

export type ScriptName = 'start-command' | 'end-commands' | 'watch-commands' | 'send' | 'receive';

const loaded = new Map<ScriptName, string>();

/**
 * A script of templates/ssh, without its comments and indentation. These travel with the command
 * that uses them, so they match this release whichever one booted the guest.
 */
export function script(name: ScriptName): string {
  const path = packageFile('templates', 'ssh', `${name}.sh`);
  const text = loaded.get(name) ?? readFileSync(path, 'utf8').replace(/^\s*#.*\n|^\s+/gm, '');
  loaded.set(name, text);
  return text;
}

/** The words that run a script as root. */
export function asRoot(name: ScriptName, args: readonly (string | number)[]): string[] {
  return ['sudo', 'sh', '-c', script(name), name, ...args.map(String)];
}
