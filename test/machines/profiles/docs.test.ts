import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { packageFile } from '../../../src/util/locations.js';
import {
  binarySchema,
  fileSchema,
  parameterSchema,
  processSchema,
  profileSchema,
} from '../../../src/machines/profiles/schema.js';
import { load, refusal } from './support.js';

const page = readFileSync(packageFile('docs', 'profiles.md'), 'utf8');
const block = (language) => page.split(`\`\`\`${language}\n`)[1].split('```')[0];

it('has an example that loads', async () => {
  const { replicas } = await load(block('yaml'), { binaries: { '{{binary}}': '/host/kv' } });
  expect(replicas[0].files[1].content).toContain('peer 2 172.31.1.12:7001\npeer 3');
});

it('shows the messages that its mistakes really get', async () => {
  const wrong = block('yaml').replace('clientPort:', 'clientport:').replace('on: all', 'on: both');
  expect(await refusal(wrong)).toContain(block('text').replaceAll('kv.yaml', 'p.yaml'));
});

it('has an example of parameters that loads', async () => {
  const example = page.split('```yaml\n')[2].split('```')[0];
  const set = { fsync: 'false', flags: '--log debug' };
  const { replicas } = await load(`version: 1\nname: kv\nhealth: kv ping\n${example}`, { set });
  expect(replicas[0].commands.start).toContain('--cache 64 --reads leader --no-fsync --log debug');
});

it('names every key', () => {
  const keys = Object.keys({
    ...profileSchema.shape,
    ...fileSchema.shape,
    ...binarySchema.shape,
    ...processSchema.shape,
    ...parameterSchema.shape,
  });
  expect(keys.filter((key) => !page.includes(`\`${key}\``))).toEqual([]);
});
