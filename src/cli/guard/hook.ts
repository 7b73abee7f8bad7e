import type { Command } from 'commander';
import { parseDuration } from '../../util/quantities.js';
import { CHANNEL_VARIABLE } from './channel.js';

/** The commands that run a module of the user's, and the option that names it. */
const MODULE_OPTIONS = new Map([
  ['check', 'model'],
  ['run', 'workload'],
  ['hunt', 'workload'],
  ['shrink', 'workload'],
]);
/** How long a command may not respond: past its time limit, and at least. */
const SILENCE_MS = { overtime: 10_000, least: 30_000 };

/** Makes a command that names a module of the user's run under a guard: see guard.ts. */
export function guardUserModules(program: Command): Command {
  const channel = process.env[CHANNEL_VARIABLE];
  delete process.env[CHANNEL_VARIABLE];
  return program.hook('preAction', async (_, command) => {
    if (channel) return (await import('./guarded.js')).reportToGuard(Number(channel));
    const options = command.opts<Partial<Record<string, string>>>();
    const name = command.parent === program ? MODULE_OPTIONS.get(command.name()) : undefined;
    const module = name && options[name];
    if (!module || !/[./]/.test(module)) return;
    const timeLimitMs = parseDuration(options.timeLimit ?? '1m', 'time limit');
    const silenceMs = Math.max(timeLimitMs + SILENCE_MS.overtime, SILENCE_MS.least);
    const { runGuarded } = await import('./guard.js');
    const exitCode = await runGuarded(module, silenceMs);
    throw new RanElsewhere(exitCode);
  });
}

/** Keeps Commander from running the action, which the guarded process has run. */
export class RanElsewhere extends Error {
  constructor(readonly exitCode: number) {
    super('The command ran in another process.');
  }
}
