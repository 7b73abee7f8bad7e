export const NONE = -1;

/** An element that is known to be there. */
export function at(array: Int32Array, index: number): number {
  return array[index] as number;
}

/** A directed graph in typed arrays. Nodes and edges are numbers, and a node's edges a linked list. */
export class Graph {
  nodes: number;
  /** One more than the highest edge. */
  edges = 0;
  /** For each node, its first outgoing edge. */
  first: Int32Array;
  /** For each edge, the next from the same node. */
  next: Int32Array;
  from: Int32Array;
  to: Int32Array;
  /** One bit for each kind of edge, so that a mask selects several. */
  kind: Int32Array;
  label: Int32Array;
  readonly #removed: number[] = [];

  constructor(nodes: number, expectedEdges: number, spareNodes = 0) {
    const column = (): Int32Array => new Int32Array(expectedEdges + 1);
    this.nodes = nodes;
    this.first = new Int32Array(nodes + spareNodes + 1).fill(NONE);
    this.next = column();
    this.from = column();
    this.to = column();
    this.kind = column();
    this.label = column();
  }

  addNode(): number {
    if (this.nodes === this.first.length) this.first = doubled(this.first).fill(NONE, this.nodes);
    return this.nodes++;
  }

  addEdge(from: number, to: number, kind: number, label = NONE): number {
    const edge = this.#removed.pop() ?? this.edges++;
    if (edge === this.next.length) this.#grow();
    this.from[edge] = from;
    this.to[edge] = to;
    this.kind[edge] = kind;
    this.label[edge] = label;
    this.next[edge] = at(this.first, from);
    this.first[from] = edge;
    return edge;
  }

  /** Its number goes to the next edge that is added. */
  removeEdge(edge: number): void {
    const { first, next } = this;
    const from = at(this.from, edge);
    let before = at(first, from);
    if (before === edge) first[from] = at(next, edge);
    else {
      while (at(next, before) !== edge) before = at(next, before);
      next[before] = at(next, edge);
    }
    this.#removed.push(edge);
  }

  #grow(): void {
    this.next = doubled(this.next);
    this.from = doubled(this.from);
    this.to = doubled(this.to);
    this.kind = doubled(this.kind);
    this.label = doubled(this.label);
  }
}

function doubled(array: Int32Array): Int32Array {
  const larger = new Int32Array(2 * array.length);
  larger.set(array);
  return larger;
}
