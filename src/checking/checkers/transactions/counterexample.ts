/* Turns the search's proof that no version order works into a few transactions and a cycle. */

import { minBy } from '../../../util/collections.js';
import type { Consistency } from '../options.js';
import type { Violation } from '../types.js';
import { violation } from '../violations.js';
import { analyse, type Analysis } from './analysis.js';
import { forbids, RULES, type Anomaly } from './anomalies.js';
import { chainGraph } from './chains.js';
import { findCycles } from './cycles.js';
import { dependencyGraph } from './dependencies.js';
import { excerptOf, withEvidence } from './excerpt.js';
import { edgesOf, explainCycle } from './explain.js';
import { at } from './graph.js';
import { identityOf, isSame } from './micro-operations.js';
import { searchOrder, type OrderResult } from './order-search.js';
import type { Edge } from './summary.js';
import { TopologicalOrder } from './topological-order.js';
import type { Rules, Transaction, Version } from './types.js';

/** How many transactions may be checked, over all the attempts to do without some. */
const shrinkingWork = (transactions: number): number => 5_000 + 8 * transactions;
const PAUSES_PER_ATTEMPT = 10;
const MEMORY_PER_ATTEMPT = 2 ** 26;
const MAX_SHOWN = 40;

type SearchedLevel = keyof typeof RULES;

export interface Counterexample {
  anomaly: Anomaly;
  violation: Violation;
}

export function counterexample(
  whole: Analysis,
  involved: Set<Transaction>,
  level: SearchedLevel,
): Counterexample {
  const few = shrink(whole, withEvidence(whole, involved), level);
  const originals = few.slice(0, MAX_SHOWN).map(({ operation }) => operation);
  const found = cycleOf(analyse(excerptOf(whole, few), whole.type), level);
  if (!found) {
    const message = `No order of the writes makes ${few.length} of the transactions keep to ${level}.`;
    const anomaly = 'no-version-order';
    return { anomaly, violation: violation(message, undefined, originals) };
  }
  const { anomaly } = found;
  const edges = found.edges.map((edge) => inWhole(edge, whole, few));
  const { message, cycle, operations } = explainCycle(anomaly, edges, whole.type);
  const shown = few.length > MAX_SHOWN ? operations : originals;
  const caveat =
    'The cycle takes the writes in one order, and no other order explains these transactions either.';
  return {
    anomaly,
    violation: { ...violation(`${message} ${caveat}`, undefined, shown), cycle },
  };
}

/** An edge of the excerpt, in terms of the whole history, which knows all that was read. */
function inWhole(edge: Edge, { keys }: Analysis, few: Transaction[]): Edge {
  const original = (version: Version | undefined): Version | undefined => {
    const key = version && keys.find(({ name }) => isSame(name, version.key.name));
    return version?.writer ? key?.versions.get(identityOf(version.value)) : key?.initial;
  };
  return {
    source: few[edge.source.id] as Transaction,
    target: few[edge.target.id] as Transaction,
    kind: edge.kind,
    version: original(edge.version),
    later: original(edge.later),
  };
}

/** Drops ever smaller runs of transactions, as long as the rest still break the level. */
function shrink(whole: Analysis, start: Transaction[], level: SearchedLevel): Transaction[] {
  let kept = start;
  let work = 0;
  for (let run = Math.ceil(kept.length / 2); run >= 1; run = run === 1 ? 0 : Math.ceil(run / 2)) {
    for (let from = 0; from < kept.length && work < shrinkingWork(start.length);) {
      const rest = kept.toSpliced(from, run);
      work += rest.length;
      const part = analyse(excerptOf(whole, rest), whole.type);
      if (attempt(part, level)?.verdict === 'invalid') kept = rest;
      else from += run;
    }
  }
  return kept;
}

/** Whether an excerpt keeps to a level. Nothing, if that takes long to tell. */
function attempt(part: Analysis, level: SearchedLevel): OrderResult | undefined {
  if (part.anomalies.violate(level)) return { verdict: 'invalid', involved: new Set() };
  return searchBriefly(part, RULES[level]);
}

function searchBriefly(part: Analysis, rules: Rules): OrderResult | undefined {
  const search = searchOrder(part, rules, MEMORY_PER_ATTEMPT);
  for (let pauses = 0; pauses < PAUSES_PER_ATTEMPT; pauses++) {
    const step = search.next();
    if (step.done) return step.value;
  }
  return undefined;
}

/** Takes the version order that breaks the fewest rules, so that the cycle's name is not too severe. */
function cycleOf(
  part: Analysis,
  level: SearchedLevel,
): { anomaly: Anomaly; edges: Edge[] } | undefined {
  const { realTime } = RULES[level];
  const needsRealTime = realTime && attempt(part, 'serializable')?.verdict !== 'invalid';
  const positionOf = mildestOrder(part, { snapshots: true, realTime: needsRealTime });
  for (const { settled, unordered } of part.keys) {
    const place = ({ writer }: Version): number => (writer ? positionOf(writer) : -1);
    const order = [settled, ...unordered.toSorted((a, b) => place(a) - place(b))];
    order.forEach((version, index) => (version.successors = order.slice(index + 1, index + 2)));
  }
  const cycles = [...findCycles(dependencyGraph(part, true), part.transactions.length)];
  const weakest: Consistency = realTime && !needsRealTime ? 'serializable' : level;
  const forbidden = cycles.filter(([anomaly]) => forbids(weakest, anomaly));
  const [name, cycle] = minBy(forbidden, ([, edges]) => edges.length) ?? [];
  if (!name || !cycle) return undefined;
  // Real time may have forced the version order, and yet not be an edge of the cycle.
  const anomaly = needsRealTime && !name.endsWith('-realtime') ? `${name}-realtime` : name;
  return { anomaly: anomaly as Anomaly, edges: edgesOf(cycle, part) };
}

/** An order that keeps to `rules`, or failing that, one that keeps to the certain dependencies. */
function mildestOrder(part: Analysis, rules: Rules): (transaction: Transaction) => number {
  const result = searchBriefly(part, rules);
  if (result?.verdict === 'valid') return result.positionOf;
  const { graph, turns, commitOf } = chainGraph(part, rules);
  const { position } = new TopologicalOrder(graph, turns);
  return (transaction) => at(position, commitOf(transaction));
}
