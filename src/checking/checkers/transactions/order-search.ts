/*
 * Looks for a version order that leaves the graph without a cycle. It keeps a topological order of
 * the transactions, and decides between two chains only where they overlap in that order. A
 * decision that leads to a cycle is undone by dynamic backtracking (Ginsberg, 1993), which leaves
 * unrelated decisions standing. The search is exact: it ends with an order, or with a proof.
 */
import { reserveHeap } from '../../../util/heap.js';
import type { Analysis } from './analysis.js';
import { chainGraph, versionsFrom, type Chain, type ChainGraph } from './chains.js';
import { at } from './graph.js';
import { TopologicalOrder } from './topological-order.js';
import type { Rules, Transaction } from './types.js';

export type OrderResult =
  | { verdict: 'valid'; positionOf: (transaction: Transaction) => number }
  /** No order suits these transactions. */
  | { verdict: 'invalid'; involved: Set<Transaction> }
  /** Memory ran out. */
  | { verdict: 'unknown' };

/** That one chain comes before another: decided, or forced by a refutation of the opposite. */
interface Choice {
  id: number;
  before: Chain;
  after: Chain;
  forcedBy: Refutation | undefined;
  edges: number[];
  /** The choices that are forced only as long as this decision stands. */
  dependents: Choice[];
}

/** A proof that some decisions cannot all stand. */
interface Refutation {
  decisions: Choice[];
  nodes: number[];
  chains: Chain[];
  premises: Refutation[];
}

/** The kinds of the search's own edges: those that are permanent, and those that may be undone. */
const CERTAIN = 64;
const TENTATIVE = 128;
const WORK_PER_PAUSE = 20_000;
const REFUTATION_BYTES = 400;
const CHOICE_BYTES = 400;
/** Nothing comes before the settled versions of a key. */
const GIVEN: Refutation = { decisions: [], nodes: [], chains: [], premises: [] };

/** Pauses every millisecond or so. The certain dependencies must not already break `rules`. */
export function* searchOrder(
  analysis: Analysis,
  rules: Rules,
  memoryBytes: number,
): Generator<void, OrderResult> {
  const chains = chainGraph(analysis, rules);
  const order = new TopologicalOrder(chains.graph, chains.turns);
  if (!order.exists) return { verdict: 'invalid', involved: new Set(analysis.transactions) };
  const choices = new Choices(chains, order);
  const place = (chain: Chain): number => (chain.isFirst ? -1 : at(order.position, chain.commit));
  let compared = 0;
  let pauseAt = WORK_PER_PAUSE;
  for (let changed = true; changed;) {
    changed = false;
    for (const own of chains.keys) {
      own.sort((a, b) => place(a) - place(b));
      for (let index = 1; index < own.length; index++) {
        const a = own[index - 1] as Chain;
        const b = own[index] as Chain;
        if (++compared + order.work > pauseAt) {
          if (choices.proofBytes > memoryBytes) return { verdict: 'unknown' };
          pauseAt = compared + order.work + WORK_PER_PAUSE;
          yield;
        }
        if (choices.holds(a, b)) continue;
        changed = true;
        if (!a.isFirst && choices.holds(b, a)) continue;
        const proof = choices.separate(a, b);
        if (proof) return { verdict: 'invalid', involved: transactionsOf(proof, chains) };
      }
    }
  }
  return { verdict: 'valid', positionOf: (each) => at(order.position, chains.commitOf(each)) };
}

class Choices {
  proofBytes = 0;
  readonly #graph: ChainGraph['graph'];
  readonly #order: TopologicalOrder;
  readonly #ownerOfEdge = new Map<number, Choice>();
  #made = 0;

  constructor({ graph }: ChainGraph, order: TopologicalOrder) {
    this.#graph = graph;
    this.#order = order;
  }

  /** Whether all of `before` comes ahead of `after` in the present order. */
  holds({ end, written }: Chain, after: Chain): boolean {
    if (!this.#order.isBefore(end, after.commit)) return false;
    return written === undefined || this.#order.isBefore(written, after.start);
  }

  /** Orders two chains, or undoes a decision that prevents it. Returns a proof if nothing can. */
  separate(a: Chain, b: Chain): Refutation | undefined {
    const [before, after] = a.isFirst || a.time <= b.time ? [a, b] : [b, a];
    const against = a.isFirst ? GIVEN : this.#choose(before, after, undefined);
    if (!against) return undefined;
    let conflict = a.isFirst ? this.#choose(a, b, against) : this.#choose(after, before, against);
    while (conflict) {
      const decisions = conflict.decisions.toSorted((x, y) => x.id - y.id);
      const latest = decisions.pop();
      if (!latest) return conflict;
      this.#undo(latest);
      latest.dependents.forEach((dependent) => this.#undo(dependent));
      conflict = this.#choose(latest.after, latest.before, { ...conflict, decisions });
    }
    return undefined;
  }

  /** Adds the edges that put one chain before another, or returns why they cannot be added. */
  #choose(before: Chain, after: Chain, forcedBy: Refutation | undefined): Refutation | undefined {
    reserveHeap(CHOICE_BYTES);
    const choice: Choice = { id: this.#made++, before, after, forcedBy, edges: [], dependents: [] };
    const { end, written } = before;
    let cycle = this.#addEdge(choice, end, after.commit);
    if (!cycle && written !== undefined && after.start !== after.commit) {
      cycle = this.#addEdge(choice, written, after.start);
    }
    if (!cycle) {
      for (const decision of forcedBy?.decisions ?? []) decision.dependents.push(choice);
      return undefined;
    }
    const refutation = this.#refute(choice, cycle);
    this.#undo(choice);
    return refutation;
  }

  /** Returns the rest of the cycle, if the edge would close one. */
  #addEdge(choice: Choice, from: number, to: number): number[] | undefined {
    const cycle = this.#order.arrange(from, to, TENTATIVE);
    if (cycle) return cycle;
    const kind = choice.forcedBy?.decisions.length === 0 ? CERTAIN : TENTATIVE;
    const edge = this.#graph.addEdge(from, to, kind);
    choice.edges.push(edge);
    this.#ownerOfEdge.set(edge, choice);
    return undefined;
  }

  #refute(refused: Choice, path: number[]): Refutation {
    const used = new Set([refused, ...path.flatMap((edge) => this.#ownerOfEdge.get(edge) ?? [])]);
    const decisions = new Set([...used].flatMap((each) => each.forcedBy?.decisions ?? each));
    decisions.delete(refused);
    const bytes = REFUTATION_BYTES + 8 * (path.length + decisions.size);
    reserveHeap(bytes);
    this.proofBytes += bytes;
    return {
      decisions: [...decisions],
      nodes: path.map((edge) => at(this.#graph.from, edge)),
      chains: [refused.before, refused.after],
      premises: [...used].flatMap(({ forcedBy }) => forcedBy ?? []),
    };
  }

  /** The order stays as it is, since fewer edges cannot contradict it. */
  #undo(choice: Choice): void {
    for (const edge of choice.edges.splice(0)) {
      this.#graph.removeEdge(edge);
      this.#ownerOfEdge.delete(edge);
    }
  }
}

function transactionsOf(proof: Refutation, { transactionAt }: ChainGraph): Set<Transaction> {
  const involved = new Set<Transaction | undefined>();
  const steps = new Set([proof]);
  const chains = new Set<Chain>();
  for (const step of steps) {
    for (const premise of step.premises) steps.add(premise);
    for (const chain of step.chains) chains.add(chain);
    for (const node of step.nodes) involved.add(transactionAt(node));
  }
  for (const { head } of chains) for (const { writer } of versionsFrom(head)) involved.add(writer);
  return new Set([...involved].filter((each) => each !== undefined));
}
