import { spawnSync } from 'node:child_process';

export const CLOCKS = ['wall', 'CPU'];

const PARSE = `require('fs').readFileSync(process.argv[1], 'utf8').trimEnd().split('\\n').map((line) => JSON.parse(line))`;

/** CPU time is that of all the process's threads, which a busy host changes far less than wall time. */
export function timeProcess(command, { status = 0, cwd = '.' } = {}) {
  const script = 'TIMEFORMAT="%R %U %S"; time "$@"';
  const result = spawnSync('bash', ['-c', script, 'bash', ...command], { cwd, encoding: 'utf8' });
  if (result.status !== status) {
    throw new Error(`${command.join(' ')} ended with ${result.status}: ${result.stderr}`);
  }
  const seconds = result.stderr.trim().split(/\s/).slice(-3);
  const [wall, user, system] = seconds.map((each) => 1000 * Number(each.replace(',', '.')));
  return { wall, CPU: user + system, output: result.stdout };
}

/** The times of a Node process that reads a file and parses each line. */
export const parseAsJson = (path) => timeProcess([process.execPath, '-e', PARSE, path]);
