import { relative } from 'node:path';
import { escapeControls } from '../../util/printable.js';
import type { Operation } from '../../checking/history/types.js';
import { exists } from '../../util/files.js';
import { guestIds, replicaIds } from '../../machines/workspace/topology.js';
import type { RunOutcome } from '../runs/execute.js';
import type { RunFolder } from '../runs/folder.js';
import type { RunPlan } from '../runs/plan.js';
import { lastingStall } from './verdict.js';
import { isDamage } from './excuses.js';
import { findExits } from './exits.js';
import { findLogPatterns, scanLogFile, type LogScan } from './logs.js';
import type { RunFinding } from './failure.js';

const MAX_EVIDENCE_LINE = 400;
const SETTLING_MS = 3000;

type Period = [fromMs: number, toMs: number];

/** Everything that was found beside the verdict, once the logs have been saved. */
export async function collectFindings(
  folder: RunFolder,
  { info, logPatterns }: RunPlan,
  outcome: RunOutcome,
  operations: readonly Operation[],
): Promise<RunFinding[]> {
  const scans = new Map<number | undefined, LogScan>();
  const logged: RunFinding[] = [];
  for (const id of (info.helpers ? guestIds : replicaIds)(info.replicas)) {
    const path = folder.log(id, false);
    if (!(await exists(path))) continue;
    const scan = await scanLogFile(path, logPatterns, outcome.logsExcused.get(id));
    scans.set(id, scan);
    logged.push(...findLogPatterns(id, scan));
  }
  const exits = findExits(outcome.services, outcome.faults, info.replicas).map((finding) => {
    const scan = scans.get(finding.replica);
    const tail = finding.process === undefined ? scan?.tail : scan?.tails.get(finding.process);
    return { ...finding, evidence: tail ?? [] };
  });
  const recovered = !outcome.findings.some(({ name }) => name === 'never-recovered');
  const stall = recovered ? findStall(operations, outcome) : [];
  return [...exits, ...logged, ...outcome.findings, ...stall].map((finding) => ({
    ...finding,
    message: escapeControls(finding.message),
    evidence: finding.evidence.map((line) => escapeControls(line.slice(0, MAX_EVIDENCE_LINE))),
    log: scans.has(finding.replica)
      ? relative(folder.root, folder.log(finding.replica ?? 0, false, finding.process))
      : undefined,
  }));
}

/** A fault excuses the failures during it and just after, so only the others count. */
function findStall(
  operations: readonly Operation[],
  { faults, durationMs }: RunOutcome,
): RunFinding[] {
  if (faults.length === 0) return [];
  const excused = faults.map((fault): Period => [
    fault.triedMs,
    isDamage(fault) ? Infinity : fault.endMs + SETTLING_MS,
  ]);
  const isQuiet = (timeMs: number): boolean =>
    timeMs <= durationMs && !excused.some(([from, to]) => from <= timeMs && timeMs <= to);
  // A final read that succeeded shows a recovery too, however late.
  const counted = operations.filter(
    ({ outcome, invokeTime = 0 }) => outcome === 'ok' || isQuiet(invokeTime),
  );
  // What never worked at all is no failure to recover.
  const worked = new Set(counted.filter(({ outcome }) => outcome === 'ok').map(({ f }) => f));
  const stall = lastingStall(
    counted.filter(({ f }) => worked.has(f)),
    (fromMs, toMs) => timeOutside(excused, [fromMs, toMs]),
  );
  if (stall === undefined) return [];
  const message = `Even with no fault in force, ${stall}`;
  return [{ name: 'never-recovered', message, evidence: [] }];
}

/** How much of a period lies in none of `others`, which are in order of their starts. */
function timeOutside(others: readonly Period[], [fromMs, toMs]: Period): number {
  let outside = 0;
  let reached = fromMs;
  for (const [start, end] of others) {
    outside += Math.max(0, Math.min(start, toMs) - reached);
    reached = Math.max(reached, end);
  }
  return outside + Math.max(0, toMs - reached);
}
