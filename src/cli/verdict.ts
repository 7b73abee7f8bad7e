import type { CheckResult } from '../checking/checkers/types.js';
import { escapeControls } from '../util/printable.js';
import { paint } from './colour.js';
import { fields, show } from './print.js';

export const VERDICTS = {
  valid: { exitCode: 0, colour: 'green' },
  invalid: { exitCode: 1, colour: 'red' },
  unknown: { exitCode: 2, colour: 'yellow' },
} as const;

/** Prints the verdict, then `more`, then the operations or evidence of each violation, and sets the exit code. */
export async function showVerdict(
  options: { json?: boolean },
  result: Pick<CheckResult, 'verdict' | 'reason' | 'violations' | 'allowed'> & {
    findings?: unknown[];
  },
  more: Record<string, string | number> = {},
): Promise<void> {
  const { anomalyNames, formatViolation } = await import('../checking/checkers/format.js');
  const { formatRunViolation } = await import('../testing/failures/violations.js');
  const { exitCode } = VERDICTS[result.verdict];
  const hasFindings = result.verdict === 'valid' && Boolean(result.findings?.length);
  const { colour } = VERDICTS[hasFindings ? 'unknown' : result.verdict];
  show(options, result, ({ verdict, reason, violations, allowed = [] }) => [
    paint(process.stdout, colour, `verdict=${verdict}`),
    ...fields({
      reason: reason && escapeControls(String(reason)),
      anomalies: anomalyNames(violations),
      allowed: anomalyNames(allowed),
      ...more,
    }),
    ...violations.flatMap((each) => ['', ...formatRunViolation(each)]),
    ...(allowed.length > 0 ? ['', 'These were seen too, and are allowed:'] : []),
    ...allowed.flatMap((each) => ['', ...formatViolation(each)]),
  ]);
  process.exitCode = exitCode;
}
