import { describeOperation } from '../../checkers/describe.js';
import { render } from './render.js';
import type { Summary } from './summary.js';
import type { RunReport } from './types.js';

/** One test case. `unknown` is an error and not a skip, so that CI does not take it for a pass. */
export function renderJunit(run: RunReport, summary: Summary): Promise<string> {
  const details = run.check.violations.flatMap(({ key, message, operations }) => [
    key === undefined ? message : `Key ${key}: ${message}`,
    ...operations.map((operation) => `  ${describeOperation(operation)}`),
  ]);
  return render('junit.xml', {
    ...run,
    summary,
    seconds: (run.durationMs / 1000).toFixed(3),
    failures: Number(run.verdict === 'invalid'),
    errors: Number(run.verdict === 'unknown'),
    reason: run.reason ?? run.verdict,
    details: details.join('\n'),
  });
}
