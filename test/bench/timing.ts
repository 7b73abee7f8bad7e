import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { CLI } from '../support/cli.js';

export async function timed(work) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** Runs a program with as little of our own around it as there can be. */
export async function run(program, ...args) {
  const child = spawn(program, args.map(String), { stdio: ['ignore', 'ignore', 'pipe'] });
  const [errors, [code]] = await Promise.all([text(child.stderr), once(child, 'exit')]);
  if (code !== 0) throw new Error(`${program} ${args.join(' ')}: ${errors}`);
}

export const command = (...args) => run(process.execPath, CLI, ...args);
export const bareNode = () => timed(() => run(process.execPath, '-e', '0'));

/** Takes samples of ours and of the baseline in turn, so that a busy moment falls on both. */
export async function compare(runs, { name, unit = 'ms', target, against }, ours, baseline) {
  const figure = {
    name,
    unit,
    target: target && { of: 'ratio', ...target },
    ours: [],
    baseline: { name: against, samples: [] },
  };
  for (let count = 0; count < runs; count++) {
    figure.baseline.samples.push(await baseline());
    figure.ours.push(await ours());
  }
  return figure;
}
