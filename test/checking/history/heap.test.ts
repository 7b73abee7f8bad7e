import { execa } from 'execa';
import { expect, test } from 'vitest';
import { packageFile } from '../../../src/util/locations.js';
import { saved } from './files.js';

const READ_ALL = `
  const { readHistory } = await import(process.argv[1]);
  for (const [path, options] of JSON.parse(process.argv[2])) {
    console.log(await readHistory(path, options).then(({ length }) => length, ({ message }) => message));
  }`;

const repeated = (megabytes, text) => text.repeat((megabytes * 2 ** 20) / text.length);
const event = (type, value) =>
  `{"process":0,"type":"${type}","f":"write","value":${value},"time":1}\n`;
const call = (value) => event('invoke', value) + event('ok', value);
const maps = (count) => `[${Array(count).fill('{}')}]`;

test('a history that does not fit in the heap is refused by name, and the process lives', async () => {
  const cases = [
    [repeated(40, call(1))],
    [repeated(5, call(maps(100)))],
    [repeated(12, call(1)), { order: 'time' }],
    [call(maps(1e6))],
    [`{:process 0 :type :invoke :f :write :value ${maps(1e6)}}`],
    [`{:process :nemesis :type :info :value "${repeated(12, 'a\\n')}"}`],
    [repeated(12, '0 :invoke :read nil\r\n0 :ok :read é→\r\n')],
  ].map(([text, options]) => [saved(text), options ?? {}]);
  const library = packageFile('dist', 'library', 'index.js');
  const flags = ['--max-old-space-size=32', '--input-type=module', '-e', READ_ALL];
  const small = [saved(call(1)), {}];
  const { stdout } = await execa(process.execPath, [
    ...flags,
    library,
    JSON.stringify([...cases, small]),
  ]);
  const refusal = expect.stringMatching(/does not fit in Node's heap limit of 32 MiB/);
  expect(stdout.split('\n')).toEqual([...cases.map(() => refusal), '1']);
});
