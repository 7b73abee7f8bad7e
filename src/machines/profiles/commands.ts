import { spawnSync } from 'node:child_process';
import { CONTROL } from '../workspace/topology.js';
import { renderEnvironment } from './environment.js';
import { mistake, type KeyPath } from './place.js';
import { SERVICE_COMMANDS, type ReplicaService } from './service.js';
import { inlineTemplate, type Source } from './source.js';
import { renderCommand, type TemplateScope } from './template.js';

type Commands = ReplicaService['commands'];

export function renderCommands(source: Source, id: number, scope: TemplateScope): Commands {
  const { profile } = source;
  const render = (key: string, text: string): string =>
    renderScript(source, [key], text, id, scope);
  const commands: Commands = {
    ...(profile.start !== undefined && { start: render('start', profile.start) }),
    health: render('health', profile.health),
  };
  for (const key of SERVICE_COMMANDS) {
    const text = profile[key];
    if (text !== undefined && (key !== 'join' || id === 1)) commands[key] ??= render(key, text);
  }
  if (id === 1 && profile.startFirst !== undefined) {
    commands.start = render('startFirst', profile.startFirst);
  }
  return commands;
}

/** The command `text` of a key, for one guest. */
export function renderScript(
  source: Source,
  keys: KeyPath,
  text: string,
  id: number,
  scope: TemplateScope,
): string {
  // Past the first two, replicas differ only in their values, and those are quoted.
  const parses = (probe: string): boolean => id <= 2 && parseScript(probe).status === 0;
  const script = `${renderCommand(inlineTemplate(source, keys, text), scope, parses)}\n`;
  if (id <= 2) checkSyntax(source, keys, script);
  return id === CONTROL ? script : renderEnvironment(source, scope) + script;
}

export function checkVerbPair(source: Source): void {
  const { isolate, heal } = source.profile;
  if ((isolate === undefined) === (heal === undefined)) return;
  const [given, lacking] = heal === undefined ? ['isolate', 'heal'] : ['heal', 'isolate'];
  const problem = `expected \`${lacking}\` as well, since the one must undo the other.`;
  throw mistake(source.placeOf([given]), problem, `Add \`${lacking}\`, or remove \`${given}\`.`);
}

/**
 * Has the host's shell parse a script without running it, which saves the user a boot and a
 * timeout. The script goes on standard input, as some versions of dash ignore -n beside -c.
 */
function parseScript(script: string): { status: number | null; stderr: string } {
  const options = { input: script, env: {}, encoding: 'utf8', timeout: 10_000 } as const;
  return spawnSync('/bin/sh', ['-n'], options);
}

function checkSyntax(source: Source, keys: KeyPath, script: string): void {
  const { status, stderr } = parseScript(script);
  if (status === 0 || status === null) return;
  const [, line = '1', reason = stderr] = /^\S+ (?:line )?(\d+): (.*)/.exec(stderr) ?? [];
  throw mistake(
    source.placeOf(keys),
    `expected a POSIX shell script, but at its line ${line} sh says: ${reason.trim()}`,
    'Correct the command. For the syntax of bash, install a script under `files` and call that.',
  );
}
