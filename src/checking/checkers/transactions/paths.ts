import { at, NONE, type Graph } from './graph.js';

export interface PathQuery {
  from: number;
  to: number;
  /** The kinds of edge that a path may use, and those of them that add one to its length. */
  mask: number;
  counted: number;
  maxLength: number;
  /** A path keeps to nodes whose rank is from `minRank` to `maxRank`. */
  rank: Int32Array;
  minRank: number;
  maxRank: number;
}

/** Breadth-first search. Its arrays are kept, so that a search costs only as much as it visits. */
export class PathFinder {
  /** How many edges all searches have looked at. */
  work = 0;
  readonly #graph: Graph;
  readonly #reachedIn: Int32Array;
  readonly #reachedBy: Int32Array;
  #search = 0;

  constructor(graph: Graph) {
    this.#graph = graph;
    this.#reachedIn = new Int32Array(graph.nodes);
    this.#reachedBy = new Int32Array(graph.nodes);
  }

  /** The edges of a shortest path, if there is one. */
  find(query: PathQuery): number[] | undefined {
    const { first, next, to, kind } = this.#graph;
    const { mask, counted, rank, minRank, maxRank } = query;
    this.#reachedIn[query.from] = ++this.#search;
    let frontier = [query.from];
    for (let length = 0; length <= query.maxLength && frontier.length > 0; length++) {
      const longer: number[] = [];
      // An edge that does not count extends the frontier that is being walked.
      for (const node of frontier) {
        if (node === query.to) return this.#pathTo(node, query.from);
        for (let edge = at(first, node); edge !== NONE; edge = at(next, edge)) {
          this.work++;
          const targetRank = at(rank, at(to, edge));
          if ((at(kind, edge) & mask) === 0 || targetRank < minRank || targetRank > maxRank) {
            continue;
          }
          if (at(kind, edge) & counted) longer.push(edge);
          else this.#follow(edge, frontier);
        }
      }
      frontier = [];
      for (const edge of longer) this.#follow(edge, frontier);
    }
    return undefined;
  }

  /** Whether the latest search came to `node`. */
  reached(node: number): boolean {
    return at(this.#reachedIn, node) === this.#search;
  }

  #follow(edge: number, frontier: number[]): void {
    const target = at(this.#graph.to, edge);
    if (this.reached(target)) return;
    this.#reachedIn[target] = this.#search;
    this.#reachedBy[target] = edge;
    frontier.push(target);
  }

  #pathTo(end: number, start: number): number[] {
    const path: number[] = [];
    for (let node = end; node !== start; node = at(this.#graph.from, at(this.#reachedBy, node))) {
      path.push(at(this.#reachedBy, node));
    }
    return path.reverse();
  }
}
