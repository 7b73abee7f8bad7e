import { CONTROL } from '../workspace/topology.js';
import { renderScript } from './commands.js';
import { mistake } from './place.js';
import type { ControlService, ServiceProcess } from './service.js';
import type { Source } from './source.js';
import type { TemplateScope } from './template.js';

const MAX_PROCESSES = 16;

/** These commands treat the service as a single process. */
const WHOLE_SERVICE = ['start', 'startFirst', 'crash', 'restart'] as const;

export function checkProcesses(source: Source): void {
  const { profile } = source;
  const conflict = WHOLE_SERVICE.find((key) => profile[key] !== undefined);
  if (profile.processes !== undefined && conflict !== undefined) {
    const hint = conflict.startsWith('start')
      ? 'Make it one of the processes. {{#first}}...{{/first}} holds what is for replica 1 alone.'
      : `Remove \`${conflict}\`: the testbed kills and starts named processes itself.`;
    throw mistake(source.placeOf([conflict]), 'this key cannot stand beside `processes`.', hint);
  }
  for (const key of ['processes', 'helpers'] as const) {
    if (profile[key] === undefined) continue;
    const names = Object.keys(profile[key]);
    if (names.length === 0 || names.length > MAX_PROCESSES) {
      const problem = `expected 1 to ${MAX_PROCESSES} processes, but found ${names.length}.`;
      throw mistake(source.placeOf([key]), problem, 'Write each as `name: command`.');
    }
    for (const name of names) checkName(source, key, name);
  }
}

/** A name goes into the names of files, on disks that may ignore case. */
function checkName(source: Source, key: string, name: string): void {
  const place = source.placeOf([key, name]);
  if (!/^[a-z][a-z0-9_-]{0,31}$/.test(name)) {
    const problem =
      'expected a name of up to 32 small letters, digits, - and _, with a letter first.';
    throw mistake(place, problem, 'Rename it, as in meta-store.');
  }
  if (name === 'console') {
    throw mistake(place, "this name is taken by the log of the guest's console.", 'Rename it.');
  }
}

export function renderProcesses(
  source: Source,
  id: number,
  scope: TemplateScope,
): ServiceProcess[] | undefined {
  const key = id === CONTROL ? 'helpers' : 'processes';
  const given = source.profile[key];
  if (given === undefined) return undefined;
  return Object.entries(given).map(([name, process]) => {
    const render = (text: string, ...keys: string[]): string =>
      renderScript(source, [key, name, ...keys], text, id, scope);
    if (typeof process === 'string') return { name, start: render(process), respawn: false };
    const { start, waitFor, respawn } = process;
    return {
      name,
      start: render(start, 'start'),
      waitFor: waitFor && render(waitFor, 'waitFor'),
      respawn,
    };
  });
}

export function renderHelpers(source: Source, scope: TemplateScope): ControlService['helpers'] {
  const { name } = source.profile;
  const processes = renderProcesses(source, CONTROL, scope);
  const folder = `/var/lib/${name}/helpers`;
  const logFile = `/var/log/${name}/helpers.log`;
  return processes && { folder, logFile, processes };
}
