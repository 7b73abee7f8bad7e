import type { Command } from 'commander';
import type { OpenOptions, Testbed } from '../cluster/testbed/testbed.js';
import { DEBUG_VARIABLE } from '../util/debug.js';
import type { Context } from '../util/progress.js';
import { progressPrinter } from './progress.js';

export const PROGRAM = 'allocdb-qemu-testbed';

export interface CommonOptions {
  workspace?: string;
  json?: boolean;
}

/** Adds a command that acts on a workspace. `examples` are its arguments, without the program's name. */
export function workspaceCommand(
  parent: Command,
  usage: string,
  description: string,
  examples: string[] = [],
): Command {
  return plainCommand(parent, usage, description, examples).option(
    '--workspace <path>',
    "the testbed's folder (default: ./.testbed)",
  );
}

export function plainCommand(
  parent: Command,
  usage: string,
  description: string,
  examples: string[] = [],
): Command {
  return withExamples(parent.command(usage).description(description), examples);
}

export function withExamples(command: Command, examples: string[]): Command {
  const lines = examples.map((example) => `  ${PROGRAM} ${example}`);
  return lines.length === 0
    ? command
    : command.addHelpText('after', `\nExamples:\n${lines.join('\n')}`);
}

export const JSON_OPTION = ['--json', 'print JSON'] as const;
export const TIMEOUT_OPTION = [
  '--timeout <duration>',
  'how long each step of coming up may take (default: 5m lean, 60m cloud)',
] as const;

export function enableDebugging(): void {
  process.env[DEBUG_VARIABLE] = '1';
}

let interruption: AbortSignal | undefined;

/** Aborts at the first Ctrl-C, so that the command can clean up. A second one ends it at once. */
export function interrupted(): AbortSignal {
  if (interruption !== undefined) return interruption;
  const controller = new AbortController();
  let first = 0;
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(name, () => {
      // npm passes on the Ctrl-C that the terminal has already sent to us.
      if (controller.signal.aborted && Date.now() - first > 500) process.exit(130);
      first ||= Date.now();
      controller.abort();
    });
  }
  return (interruption = controller.signal);
}

export function untilInterrupted(): Promise<void> {
  return untilAborted(interrupted());
}

export function untilAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) =>
    signal.aborted ? resolve() : signal.addEventListener('abort', () => resolve()),
  );
}

/** Ctrl-C aborts the command, and its progress goes to standard error. */
export function commandContext(): Context {
  return { signal: interrupted(), onProgress: progressPrinter() };
}

export function openOptions({ workspace }: CommonOptions): OpenOptions {
  return { workspace, ...commandContext() };
}

/** Loaded on demand, so that `--help` does not pay for it. */
export async function library(): Promise<typeof Testbed> {
  return (await import('../cluster/testbed/testbed.js')).Testbed;
}

export async function open(options: CommonOptions): Promise<Testbed> {
  return (await library()).open(openOptions(options));
}
