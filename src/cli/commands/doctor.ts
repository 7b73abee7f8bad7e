import type { Command } from 'commander';
import type { Finding } from '../../cluster/doctor/support.js';
import { ARCHES, type Arch } from '../../util/arch.js';
import { paint } from '../colour.js';
import { commandContext, JSON_OPTION, plainCommand } from '../common.js';
import { EXIT_CODES } from '../failure.js';
import { choice } from '../options.js';
import { show } from '../print.js';

const COLOURS = { ok: 'green', warning: 'yellow', failed: 'red' } as const;

export function addDoctor(program: Command): void {
  plainCommand(program, 'doctor', 'check this host, and print the fix for what it lacks', [
    'doctor --arch aarch64',
    'doctor --boot',
  ])
    .addOption(choice('--arch <arch>', "of the guests (default: the host's)", ARCHES))
    .option('--boot', 'also boot the smallest testbed, and print what a bug report needs')
    .option(...JSON_OPTION)
    .action(async (options: { arch?: Arch; boot?: boolean; json?: boolean }) => {
      const { doctor } = await import('../../cluster/doctor/doctor.js');
      const diagnosis = await doctor({ ...options, ...commandContext() });
      show(options, diagnosis, ({ findings }) => findings.flatMap(lines));
      if (!diagnosis.ok) process.exitCode = EXIT_CODES.prerequisite;
    });
}

function lines({ check, outcome, detail, fix }: Finding): string[] {
  const head = `${paint(process.stdout, COLOURS[outcome], outcome.padEnd(8))}${check}: ${detail}`;
  return [head, ...(fix === undefined ? [] : [fix])]
    .flatMap((text) => text.split('\n'))
    .map((line, index) => (index === 0 ? line : ' '.repeat(8) + line));
}
