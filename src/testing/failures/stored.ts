import type { CheckResult } from '../../checking/checkers/types.js';
import { finding, type Failure, type RunFinding } from './failure.js';
import { violationsOf } from './violations.js';

/** Causes before their effects: a service that cannot restart also keeps a cluster from recovering. */
const FINDING_ORDER = [
  'out-of-memory',
  'restart-failed',
  'service-exited',
  'client-failed',
  'log-pattern',
  'never-recovered',
];

/**
 * The violations and findings in a run's result.json, each at its earliest and the most serious
 * first. A hunt groups the run by the first.
 */
export function failuresOf(run: {
  check: CheckResult;
  findings: readonly RunFinding[];
}): Failure[] {
  const all = [...violationsOf(run.check), ...run.findings.map(finding)];
  all.sort((a, b) => rank(a) - rank(b) || (a.timeMs ?? Infinity) - (b.timeMs ?? Infinity) || 0);
  return all.filter(
    ({ signature, name }, index) =>
      all.findIndex((other) => other.signature === signature && other.name === name) === index,
  );
}

function rank({ type, name }: Failure): number {
  if (type === 'violation') return name.startsWith('lost-') ? 0 : name === 'violation' ? 2 : 1;
  return 3 + (FINDING_ORDER.includes(name) ? FINDING_ORDER.indexOf(name) : FINDING_ORDER.length);
}
