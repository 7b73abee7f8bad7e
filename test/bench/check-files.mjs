// A user's program: `check-files.mjs MODEL VERDICT=FILE...` fails unless each file gets its verdict.
import { checkHistory, linearizable } from 'allocdb-qemu-testbed';

const kv = linearizable({
  initial: '',
  step(value, { f, input, output }) {
    if (f === 'get') return output === value ? value : undefined;
    return f === 'put' ? input : value + input;
  },
  isReadOnly: ({ f }) => f === 'get',
});

const [model, ...files] = process.argv.slice(2);
for (const file of files) {
  const [, expected, path] = /^(\w+)=(.*)/.exec(file);
  const { verdict } = await checkHistory({ path, model: model === 'kv' ? kv : model });
  if (verdict !== expected) throw new Error(`${path} is ${verdict}, not ${expected}.`);
}
