import { counted, formatNumber, formatTime, formatUtc } from '../../util/format.js';
import { shortText } from '../../util/printable.js';
import { latencyChart, leaderChart, throughputChart } from './charts.js';
import { describeCoverage } from './coverage.js';
import { drawViolation } from './drawing.js';
import { faultBands } from './fault-bands.js';
import { namedValues, readTemplate, render } from './render.js';
import { FRAME, timeScale } from './scales.js';
import { serviceCoverageView } from './service-coverage.js';
import type { Summary, Tally } from './summary.js';
import type { RunReport } from './types.js';

const MAX_DRAWINGS = 10;
const MAX_FUNCTIONS = 20;
/** Room for the time axis below a chart, and for the highest row's label above it. */
const BELOW = 26;
const ABOVE = 10;

export async function renderPage(run: RunReport, summary: Summary): Promise<string> {
  const time = timeScale(endOfRun(run));
  const faults = faultBands(run.faults, time);
  const charts = [latencyChart(run.operations, time), throughputChart(run.operations, time)];
  if (run.leaders.length > 0) charts.push(leaderChart(run, time));
  const but =
    run.findings.length > 0 ? `, but the run has ${counted(run.findings.length, 'finding')}` : '';
  const view = {
    ...run,
    css: await readTemplate('report.css'),
    colour: run.verdict === 'valid' && run.findings.length > 0 ? 'unknown' : run.verdict,
    reason: run.reason ?? (run.verdict === 'valid' ? `The checker found no violation${but}.` : ''),
    started: formatUtc(run.startedAt),
    duration: formatTime(run.durationMs),
    all: formatTally(summary),
    functions: summary.byFunction.slice(0, MAX_FUNCTIONS).map((tally) => ({
      f: shortText(tally.f),
      ...formatTally(tally),
      ...phasesOf(run, tally.f),
    })),
    violations: run.check.violations.slice(0, MAX_DRAWINGS).map(drawViolation),
    allowed: (run.check.allowed ?? []).map(({ anomaly = '', message }) => ({ anomaly, message })),
    findings: run.findings.map(({ name, message, evidence, log = '' }) => ({
      name,
      message,
      log,
      evidence: evidence.join('\n'),
    })),
    commonErrors: run.coverage.errors ?? [],
    covered: describeCoverage(run.coverage, summary),
    checks: namedValues(run.coverage.checksPassed ?? {}),
    ...serviceCoverageView(run.coverage),
    faultsApplied: Object.values(run.coverage.faultsApplied).reduce((sum, count) => sum + count, 0),
    parameters: Object.entries(run.set ?? {}).map(([name, value]) => `${name}=${String(value)}`),
    frame: FRAME,
    ticks: time.ticks,
    bands: faults.bands,
    charts: charts.map((chart, index) => {
      const above = ABOVE + (index === 0 ? faults.height : 0);
      const viewBox = `0 ${-above} ${FRAME.width} ${above + chart.height + BELOW}`;
      return { ...chart, viewBox, plotHeight: chart.height, labelled: index === 0 };
    }),
  };
  const parts = ['chart', 'errors', 'cycle', 'violation', 'service-coverage'];
  return render(
    'report.html',
    view,
    parts.map((name) => `${name}.html`),
  );
}

function phasesOf({ coverage }: RunReport, f: string): Record<string, string> {
  const { during = 0, after = 0 } = coverage.succeeded[f] ?? {};
  return { during: formatNumber(during), after: formatNumber(after) };
}

/** Recovery and the final reads come after the planned duration. */
function endOfRun({ durationMs, operations, faults }: RunReport): number {
  let end = Math.max(durationMs, 1);
  for (const { completeTime = 0 } of operations) end = Math.max(end, completeTime);
  for (const { endMs } of faults) end = Math.max(end, endMs);
  return end;
}

function formatTally({ total, ok, fail, unknown, latencyMs }: Tally): Record<string, string> {
  const time = (value?: number): string => (value === undefined ? '–' : formatTime(value));
  return {
    total: formatNumber(total),
    ok: formatNumber(ok),
    fail: formatNumber(fail),
    unknown: formatNumber(unknown),
    median: time(latencyMs?.median),
    p99: time(latencyMs?.p99),
    max: time(latencyMs?.max),
  };
}
