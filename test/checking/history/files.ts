import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkHistory } from '../../../src/checking/checkers/models.js';
import { readHistory } from '../../../src/checking/history/read.js';
import { packageFile } from '../../../src/util/locations.js';
import { put } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';

export const fixture = (name) => packageFile('test', 'checking', 'history', 'fixtures', name);
export const textOf = (name) => readFileSync(fixture(name), 'utf8');
export const eventsOf = (name) => textOf(name).trim().split('\n').map(JSON.parse);

export const jsonLines = (events) => events.map((event) => `${JSON.stringify(event)}\n`).join('');

/** Lines of `PROCESS TYPE F VALUE` as EDN maps. */
export const ednLines = (...lines) =>
  lines
    .map((line) =>
      line.replace(/(\S+) (\S+) (\S+) (.*)/, '{:process $1 :type $2 :f $3 :value $4}\n'),
    )
    .join('');

/** One process's calls, each `[f, input, output, type]` in EDN, as the lines of Jepsen's history.txt. */
export const calls = (...rows) =>
  rows.flatMap(([f, input, output = input, type = 'ok']) => [
    `0 :invoke :${f} ${input}`,
    `0 :${type} :${f} ${output}`,
  ]);

export const saved = (content) =>
  put(join(scratchFolder(), 'history'), Array.isArray(content) ? jsonLines(content) : content);

export const read = (content, options) => readHistory(saved(content), options);
export const check = (content, model = 'register', options = {}) =>
  checkHistory({ path: saved(content), model, ...options });
export const verdictOf = async (...given) => (await check(...given)).verdict;
