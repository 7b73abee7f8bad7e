import { kindsWhereStorage } from '../../cluster/faults/table.js';
import type { Bed } from '../bed.js';
import type { FaultWindow } from '../reports/types.js';
import { scanLogsNow, type LogPatterns, type LogScan, type LogSpan } from './logs.js';

/** Under these a service may rightly give up, and a panic is a usual way to do so. */
export const DISK_KINDS: readonly string[] = kindsWhereStorage('fails');
/** So it may after these, which cannot be undone. */
const DAMAGE_KINDS: readonly string[] = kindsWhereStorage('damaged');
/** The schedule waits for the logs, and another fault may keep a guest from answering. */
const TIMEOUT_MS = 5000;

/** Whether the fault left a file damaged for the rest of the run. */
export function isDamage({ kind, targets }: FaultWindow): boolean {
  return DAMAGE_KINDS.includes(kind) && targets.length > 0;
}

/** Marks the parts of the logs that are no findings: those from before the run, or under a bad disk. */
export class LogExcuses {
  /** By replica. */
  readonly spans = new Map<number, LogSpan[]>();
  readonly #open = new Map<FaultWindow, Map<number, LogSpan>>();
  #latest = new Map<number, LogScan>();

  constructor(
    private readonly bed: Pick<Bed, 'guest'>,
    private readonly replicas: readonly number[],
    private readonly patterns: LogPatterns,
  ) {}

  async beforeRun(): Promise<void> {
    const scans = await scanLogsNow(this.bed, this.replicas, this.patterns);
    for (const [id, to] of scans) this.spans.set(id, [{ to }]);
  }

  /** Every log is read, since a target such as `leader` is not known yet. */
  async beforeFault(kind: string): Promise<void> {
    if (!breaksStorage(kind)) return;
    this.#latest = await scanLogsNow(this.bed, this.replicas, this.patterns, TIMEOUT_MS);
  }

  applied(window: FaultWindow): void {
    if (!breaksStorage(window.kind)) return;
    const own = new Map(window.targets.map((id) => [id, { from: this.#latest.get(id) }]));
    for (const [id, span] of own) this.spans.get(id)?.push(span);
    this.#open.set(window, own);
  }

  async healed(window: FaultWindow): Promise<void> {
    const own = this.#open.get(window);
    if (own === undefined) return;
    const scans = await scanLogsNow(this.bed, window.targets, this.patterns, TIMEOUT_MS);
    for (const [id, span] of own) span.to = scans.get(id);
  }
}

function breaksStorage(kind: string): boolean {
  return DISK_KINDS.includes(kind) || DAMAGE_KINDS.includes(kind);
}
