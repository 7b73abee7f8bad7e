import { join } from 'node:path';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { checkHistory } from '../../src/checking/checkers/models.js';
import { put } from '../support/bare-host.js';
import { scratchFolder } from '../support/scratch.js';

test.each(["it's", 'a b', '$HOME `id`'])(
  'a shell reads the value %s back from the hint that names --initial',
  async (value) => {
    const lines = ['invoke', 'ok'].map((type) =>
      JSON.stringify({ process: 0, type, f: 'read', value }),
    );
    const written = ['invoke', 'ok'].map((type) =>
      JSON.stringify({ process: 0, type, f: 'write', value: 1 }),
    );
    const path = put(join(scratchFolder(), 'history'), `${[...lines, ...written].join('\n')}\n`);
    const { violations } = await checkHistory({ path, model: 'register' });
    const [, word] = /give --initial (.*)\.$/.exec(violations[0].message);
    expect(JSON.parse((await execa('sh', ['-c', `printf %s ${word}`])).stdout)).toBe(value);
  },
);
