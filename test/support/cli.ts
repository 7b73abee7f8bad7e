import { execa } from 'execa';
import { packageFile } from '../../src/util/locations.js';

export const CLI = packageFile('dist', 'bundle', 'cli.cjs');

/** Runs the built command line, or that of a release. It does not throw if the command fails. */
export function cli(args, options = {}, program = CLI) {
  return execa(process.execPath, [program, ...args.map(String)], {
    reject: false,
    stdin: 'input' in options ? undefined : 'ignore',
    ...options,
  });
}

/** The same for one workspace. `ok` throws unless the command succeeds, and gives its output. */
export function cliFor(workspace, program = CLI) {
  const run = (args, options?) => {
    const end = args.includes('--') ? args.indexOf('--') : args.length;
    return cli(args.toSpliced(end, 0, '--workspace', workspace), options, program);
  };
  const ok = async (args, options?) => {
    const result = await run(args, options);
    if (result.exitCode !== 0) throw new Error(`${args.join(' ')}: ${result.stderr}`);
    return result.stdout;
  };
  return Object.assign(run, {
    ok,
    json: async (args) => JSON.parse(await ok([...args, '--json'])),
  });
}
