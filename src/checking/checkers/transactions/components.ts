import { at, NONE, type Graph } from './graph.js';

/**
 * The strongly connected component of each node, over the edges whose kind is in `mask`, by
 * Tarjan's algorithm without recursion. No edge leads to a component with a higher number.
 */
export function componentsOf(graph: Graph, mask: number): Int32Array {
  const { nodes, next, to, kind } = graph;
  const component = new Int32Array(nodes).fill(NONE);
  const visit = new Int32Array(nodes);
  const lowest = new Int32Array(nodes);
  const nextEdge = graph.first.slice();
  const path = new Int32Array(nodes);
  const unassigned = new Int32Array(nodes);
  let visits = 0;
  let components = 0;
  let waiting = 0;

  // From the last node, so that the numbers fall as the history goes on wherever they can.
  for (let root = nodes - 1; root >= 0; root--) {
    if (at(visit, root) !== 0) continue;
    path[0] = root;
    for (let depth = 0; depth >= 0;) {
      const node = at(path, depth);
      if (at(visit, node) === 0) {
        visit[node] = lowest[node] = ++visits;
        unassigned[waiting++] = node;
      }
      const edge = at(nextEdge, node);
      if (edge !== NONE) {
        nextEdge[node] = at(next, edge);
        if ((at(kind, edge) & mask) === 0) continue;
        const target = at(to, edge);
        if (at(visit, target) === 0) path[++depth] = target;
        else if (at(component, target) === NONE) {
          lowest[node] = Math.min(at(lowest, node), at(visit, target));
        }
        continue;
      }
      if (at(lowest, node) === at(visit, node)) {
        while (at(component, node) === NONE) component[at(unassigned, --waiting)] = components;
        components++;
      }
      if (--depth >= 0) {
        const parent = at(path, depth);
        lowest[parent] = Math.min(at(lowest, parent), at(lowest, node));
      }
    }
  }
  return component;
}
