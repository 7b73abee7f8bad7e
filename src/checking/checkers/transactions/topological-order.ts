import { EVERY_KIND } from './dependencies.js';
import { at, NONE, type Graph } from './graph.js';
import { PathFinder } from './paths.js';

/** An order of a graph's nodes in which every edge leads forward, kept up as edges are added. */
export class TopologicalOrder {
  /** The place of each node. */
  readonly position: Int32Array;
  /** Whether the graph had no cycle to begin with. If it had, there is no order. */
  readonly exists: boolean;
  readonly #nodeAt: Int32Array;
  readonly #graph: Graph;
  readonly #finder: PathFinder;
  #moves = 0;

  /** The first nodes keep to the order of `turns` where they can. The others come as early as they can. */
  constructor(graph: Graph, turns: Int32Array) {
    const paced = turns.length;
    const { nodes, first, next, to } = graph;
    this.#graph = graph;
    this.#finder = new PathFinder(graph);
    this.position = new Int32Array(nodes);
    this.#nodeAt = new Int32Array(nodes);
    const blockers = new Int32Array(nodes);
    for (let edge = 0; edge < graph.edges; edge++) {
      blockers[at(to, edge)] = at(blockers, at(to, edge)) + 1;
    }
    let placed = 0;
    let released = 0;
    for (let node = paced; node < nodes; node++) {
      if (at(blockers, node) === 0) this.#place(node, placed++);
    }
    const waiting = new Uint8Array(paced).fill(1);
    for (const due of turns) {
      waiting[due] = 0;
      if (at(blockers, due) === 0) this.#place(due, placed++);
      for (; released < placed; released++) {
        const node = at(this.#nodeAt, released);
        for (let edge = at(first, node); edge !== NONE; edge = at(next, edge)) {
          const target = at(to, edge);
          blockers[target] = at(blockers, target) - 1;
          if (at(blockers, target) > 0 || (target < paced && waiting[target])) continue;
          this.#place(target, placed++);
        }
      }
    }
    this.exists = placed === nodes;
  }

  /** A measure of the time spent so far. */
  get work(): number {
    return this.#finder.work + this.#moves;
  }

  isBefore(a: number, b: number): boolean {
    return at(this.position, a) < at(this.position, b);
  }

  /**
   * Moves `later`, and all that it leads to, behind `earlier`. If it leads to `earlier`, nothing
   * moves, and the result is such a path, with as few edges of the kinds in `avoid` as can be.
   */
  arrange(earlier: number, later: number, avoid: number): number[] | undefined {
    const start = at(this.position, later);
    const end = at(this.position, earlier);
    if (end < start) return undefined;
    const path = this.#finder.find({
      from: later,
      to: earlier,
      mask: EVERY_KIND,
      counted: avoid,
      maxLength: this.#graph.nodes,
      rank: this.position,
      minRank: start,
      maxRank: end,
    });
    if (path) return path;
    const moved: number[] = [];
    let free = start;
    for (let index = start; index <= end; index++) {
      const node = at(this.#nodeAt, index);
      if (this.#finder.reached(node)) moved.push(node);
      else this.#place(node, free++);
    }
    for (const node of moved) this.#place(node, free++);
    this.#moves += end - start;
    return undefined;
  }

  #place(node: number, position: number): void {
    this.position[node] = position;
    this.#nodeAt[position] = node;
  }
}
