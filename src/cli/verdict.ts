import type { Command } from 'commander';
import type { CheckResult } from '../checkers/types.js';
import { paint } from './colour.js';
import { fields, show } from './print.js';

const VERDICTS = {
  valid: { exitCode: 0, colour: 'green' },
  invalid: { exitCode: 1, colour: 'red' },
  unknown: { exitCode: 2, colour: 'yellow' },
} as const;

export function withCheckerOptions(command: Command): Command {
  return command
    .option('--time-limit <duration>', 'after which the verdict is unknown (default: 1m)')
    .option('--memory-limit <size>', 'past which the verdict is unknown (default: 1G)');
}

/** Prints the verdict, then `more`, then the operations of each violation, and sets the exit code. */
export async function showVerdict(
  options: { json?: boolean },
  result: Pick<CheckResult, 'verdict' | 'reason' | 'violations'>,
  more: Record<string, string | number> = {},
): Promise<void> {
  const { describeOperation } = await import('../checkers/models.js');
  const { exitCode, colour } = VERDICTS[result.verdict];
  show(options, result, ({ verdict, reason, violations }) => [
    paint(process.stdout, colour, `verdict=${verdict}`),
    ...fields({ reason, ...more }),
    ...violations.flatMap(({ message, operations }) => [
      '',
      message,
      ...operations.map((each) => `  ${describeOperation(each)}`),
    ]),
  ]);
  process.exitCode = exitCode;
}
