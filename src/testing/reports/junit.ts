import { guestName } from '../../machines/workspace/topology.js';
import { formatRunViolation } from '../failures/violations.js';
import { describeCoverage } from './coverage.js';
import { namedValues, render } from './render.js';
import type { Summary } from './summary.js';
import type { RunReport } from './types.js';

/**
 * One test case for the verdict, and a failed one for each finding. `unknown` is an error and not a
 * skip, so that CI does not take it for a pass.
 */
export function renderJunit(run: RunReport, summary: Summary): Promise<string> {
  const details = run.check.violations.flatMap((violation) => {
    const { key, message } = violation;
    return formatRunViolation(
      key === undefined ? violation : { ...violation, message: `Key ${key}: ${message}` },
    );
  });
  return render('junit.xml', {
    ...run,
    summary,
    seconds: (run.durationMs / 1000).toFixed(3),
    tests: 1 + run.findings.length,
    invalid: run.verdict === 'invalid',
    failures: Number(run.verdict === 'invalid') + run.findings.length,
    findings: run.findings.map(({ name, message, pattern, replica, evidence }) => ({
      name,
      message,
      title: [name, pattern, replica && guestName(replica)].filter(Boolean).join(' '),
      evidence: evidence.join('\n'),
    })),
    covered: namedValues(describeCoverage(run.coverage, summary)),
    errors: Number(run.verdict === 'unknown'),
    reason: run.reason ?? run.verdict,
    details: details.join('\n'),
  });
}
