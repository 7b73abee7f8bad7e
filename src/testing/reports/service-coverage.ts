import { formatCounts } from '../../util/format.js';
import { shortText } from '../../util/printable.js';
import type { FaultWindow, LogCounts } from '../events/types.js';

export interface ActionCount {
  applied: number;
  refused: number;
  /** Why it was first refused. */
  refusal?: string;
}

/** What the service did, in one run or in all of a hunt. A field with nothing to list is absent. */
export interface ServiceCoverage {
  /**
   * By the name of a `coverage` pattern, or the message of a `sometimes` or `reachable` assertion:
   * how often it was seen in a run, or in how many runs of a hunt. Zeros are included.
   */
  seen?: Record<string, number>;
  /** The assertions among those that passed during the first boot. A process reports only its first pass. */
  seenAtBoot?: string[];
  /** Those that were seen neither in a run nor, being assertions, during the first boot. */
  neverSeen?: string[];
  /** By the message of an `always` assertion, whether the service came to it. */
  alwaysEvaluated?: Record<string, boolean>;
  /** Each action of the profile, by name. */
  actions?: Record<string, ActionCount>;
  neverApplied?: string[];
  /** By kind, the actions and other operations that the service refused or did not complete. */
  faultsRefused?: Record<string, number>;
}

/** Whether a fault was in force while the clients ran, and the service did not refuse it. */
export function tookEffect({ applied, refused }: FaultWindow): boolean {
  return applied && refused === undefined;
}

export function serviceCoverageOf(
  logs: readonly Partial<LogCounts>[],
  faults: readonly FaultWindow[],
  actionNames: readonly string[],
): ServiceCoverage {
  const tally = new Tally();
  for (const name of actionNames) tally.addAction(name, { applied: 0, refused: 0 });
  for (const fault of faults) {
    const { kind, name, refused: refusal } = fault;
    const refused = Number(refusal !== undefined);
    if (refused > 0) add(tally.faultsRefused, kind, 1);
    if (name !== undefined)
      tally.addAction(name, { applied: Number(tookEffect(fault)), refused, refusal });
  }
  for (const [name, count] of logs.flatMap(({ covered = [] }) => [...covered]))
    add(tally.seen, name, count);
  const assertions = logs
    .flatMap((log) => log.assertions ?? [])
    .sort((a, b) => a.message.localeCompare(b.message));
  for (const { kind, message, inRun, earlier } of assertions) {
    if (kind === 'always') tally.addAlways(message, inRun + earlier > 0);
    if (kind !== 'sometimes' && kind !== 'reachable') continue;
    add(tally.seen, message, inRun);
    if (earlier > 0) tally.seenAtBoot.add(message);
  }
  return tally.total();
}

/** The coverage of a hunt, from that of its runs. */
export function sumServiceCoverage(runs: readonly ServiceCoverage[]): ServiceCoverage {
  const tally = new Tally();
  for (const run of runs) {
    for (const [name, count] of entries(run.seen)) add(tally.seen, name, Math.sign(count));
    for (const name of run.seenAtBoot ?? []) tally.seenAtBoot.add(name);
    for (const [message, was] of entries(run.alwaysEvaluated)) tally.addAlways(message, was);
    for (const [name, count] of entries(run.actions)) tally.addAction(name, count);
    for (const [kind, count] of entries(run.faultsRefused)) add(tally.faultsRefused, kind, count);
  }
  return tally.total();
}

/** What `sumServiceCoverage` needs of a run's coverage. */
export function summandOf(coverage: ServiceCoverage): ServiceCoverage {
  const { seen, seenAtBoot, alwaysEvaluated, actions, faultsRefused } = coverage;
  return { seen, seenAtBoot, alwaysEvaluated, actions, faultsRefused };
}

/** As the `key=value` lines of the output. A service with nothing to report has none. */
export function describeServiceCoverage(coverage: ServiceCoverage): Record<string, string> {
  const { seen, seenAtBoot, neverSeen, alwaysEvaluated, actions, neverApplied } = coverage;
  const counts = (all: [string, number][]): string =>
    formatCounts(all.map(([name, count]) => [listed(name), count]));
  const names = (all: readonly string[]): string => all.map(listed).join(',');
  const ofActions = (outcome: 'applied' | 'refused'): string =>
    counts(entries(actions).map(([name, count]) => [name, count[outcome]]));
  const always = entries(alwaysEvaluated).length;
  const missed = neverEvaluated(coverage);
  return {
    ...(coverage.faultsRefused && { faults_refused: counts(entries(coverage.faultsRefused)) }),
    ...(actions && {
      actions_applied: ofActions('applied'),
      actions_refused: ofActions('refused'),
    }),
    ...(neverApplied && { never_applied: names(neverApplied) }),
    ...(seen && { coverage: counts(entries(seen)) }),
    ...(seenAtBoot && { seen_at_boot: names(seenAtBoot) }),
    ...(neverSeen && { never_seen: names(neverSeen) }),
    ...(always > 0 && { always_evaluated: `${always - missed.length}/${always}` }),
    ...(missed.length > 0 && { never_evaluated: names(missed) }),
  };
}

/** An action that is always refused is more often a mistake in the profile than bad luck. */
export function describeRefusals({ actions }: ServiceCoverage): string[] {
  return entries(actions)
    .filter(([, { applied, refused }]) => applied === 0 && refused > 0)
    .map(([name, { refused, refusal = '' }]) => {
      const times = refused === 1 ? 'the one time' : `all ${refused} times`;
      const why = shortText(refusal).replace(/[^.…]$/, '$&.');
      return `The action ${name} was refused ${times} that it was tried: ${why}`;
    });
}

/** For service-coverage.html. `runs` is how many a hunt has made. */
export function serviceCoverageView(coverage: ServiceCoverage, runs?: number): object {
  const { seenAtBoot = [], neverSeen = [] } = coverage;
  return {
    seenHeading: runs === undefined ? 'Times seen' : `Runs, of ${runs}`,
    seenRows: entries(coverage.seen).map(([name, count]) => ({
      name,
      count,
      atBoot: seenAtBoot.includes(name),
      never: neverSeen.includes(name),
    })),
    neverEvaluated: neverEvaluated(coverage),
    actionRows: entries(coverage.actions).map(([name, { applied, refused, refusal = '' }]) => ({
      name,
      applied,
      refused,
      refusal: shortText(refusal),
    })),
  };
}

/** It uses maps, since an assertion's message may be any text, such as `constructor`. */
class Tally {
  readonly seen = new Map<string, number>();
  readonly seenAtBoot = new Set<string>();
  readonly faultsRefused = new Map<string, number>();
  readonly #always = new Map<string, boolean>();
  readonly #actions = new Map<string, ActionCount>();

  addAlways(message: string, evaluated: boolean): void {
    this.#always.set(message, evaluated || this.#always.get(message) === true);
  }

  addAction(name: string, more: ActionCount): void {
    const { applied = 0, refused = 0, refusal = more.refusal } = this.#actions.get(name) ?? {};
    this.#actions.set(name, {
      applied: applied + more.applied,
      refused: refused + more.refused,
      ...(refusal !== undefined && { refusal }),
    });
  }

  total(): ServiceCoverage {
    const { seen, seenAtBoot, faultsRefused } = this;
    const neverSeen = [...seen.keys()].filter((name) => !seen.get(name) && !seenAtBoot.has(name));
    const neverApplied = [...this.#actions].flatMap(([name, { applied }]) => (applied ? [] : name));
    return {
      ...(seen.size > 0 && { seen: Object.fromEntries(seen) }),
      ...(seenAtBoot.size > 0 && { seenAtBoot: [...seenAtBoot] }),
      ...(neverSeen.length > 0 && { neverSeen }),
      ...(this.#always.size > 0 && { alwaysEvaluated: Object.fromEntries(this.#always) }),
      ...(this.#actions.size > 0 && { actions: Object.fromEntries(this.#actions) }),
      ...(neverApplied.length > 0 && { neverApplied }),
      ...(faultsRefused.size > 0 && { faultsRefused: Object.fromEntries(faultsRefused) }),
    };
  }
}

function add(counts: Map<string, number>, name: string, count: number): void {
  counts.set(name, (counts.get(name) ?? 0) + count);
}

function entries<T>(record: Record<string, T> = {}): [string, T][] {
  return Object.entries(record);
}

function neverEvaluated({ alwaysEvaluated }: ServiceCoverage): string[] {
  return entries(alwaysEvaluated).flatMap(([message, evaluated]) => (evaluated ? [] : message));
}

/** A message is quoted, since it may have commas and colons. */
function listed(name: string): string {
  return /^[\w-]+$/.test(name) ? name : JSON.stringify(shortText(name));
}
