import { posix } from 'node:path';
import { isWithin } from '../../util/locations.js';
import { renderCommands } from './commands.js';
import { renderFiles, type FilePlan } from './files.js';
import { checkOwnPath, guestPath } from './guest-paths.js';
import { mistake } from './place.js';
import { renderProcesses } from './processes.js';
import type { ReplicaService } from './service.js';
import type { Source } from './source.js';
import type { TemplateScope } from './template.js';

type Paths = Pick<ReplicaService, 'dataFolder' | 'logFile'>;

/** These two are variables themselves, so they are filled in before all else. */
export function replicaPaths(source: Source, scope: TemplateScope): Paths {
  const { name, ...given } = source.profile;
  const path = (key: keyof Paths, usual: string): string =>
    guestPath(source, [key], given[key] ?? usual, scope);
  const dataFolder = path('dataFolder', `/var/lib/${name}/replica-{{id}}`);
  const logFile = path('logFile', `/var/log/${name}/replica-{{id}}.log`);
  checkOwnPath(source, ['dataFolder'], dataFolder);
  checkOwnPath(source, ['logFile'], logFile);
  if (isWithin(logFile, dataFolder) || isWithin(dataFolder, logFile)) {
    throw mistake(
      source.placeOf(['logFile']),
      `expected a path outside the data folder ${dataFolder}, but found ${logFile}.`,
      'Keep the two apart, so that the log outlives disk faults and imports.',
    );
  }
  return { dataFolder, logFile };
}

export function renderReplica(
  source: Source,
  plans: FilePlan[],
  replica: Paths & { id: number },
  scope: TemplateScope,
): ReplicaService {
  const paths = (key: 'folders' | 'collect'): string[] =>
    source.profile[key].map((path, index) => guestPath(source, [key, index], path, scope));
  const folders = paths('folders');
  folders.forEach((folder, index) => checkOwnPath(source, ['folders', index], folder));
  const collect = paths('collect');
  checkBundleNames(source, collect, replica.logFile);
  const files = renderFiles(source, plans, scope, { ...replica, folders });
  const commands = renderCommands(source, replica.id, scope);
  const processes = renderProcesses(source, replica.id, scope);
  return { ...replica, folders, collect, files, commands, processes };
}

/** A bundle has one flat folder for each replica, in which no file may replace another. */
function checkBundleNames(source: Source, collect: string[], logFile: string): void {
  const names = new Set(['journal.log', 'status.txt', posix.basename(logFile)]);
  for (const [index, path] of collect.entries()) {
    const name = posix.basename(path);
    if (names.has(name)) {
      throw mistake(
        source.placeOf(['collect', index]),
        `the log bundle already has a file named ${name}.`,
        'Remove this entry, or have the service give the file another name.',
      );
    }
    names.add(name);
  }
}
