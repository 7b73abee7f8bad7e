import { reserveHeap } from '../../../util/heap.js';
import type { Operation } from '../../history/types.js';
import { collectAccesses } from './accesses.js';
import { Anomalies, type DataType } from './anomalies.js';
import { findCycles } from './cycles.js';
import { dependencyGraph } from './dependencies.js';
import { edgesOf, explainCycle } from './explain.js';
import type { Graph } from './graph.js';
import type { Accesses } from './types.js';

/** All that a history shows for certain, whatever the order of the writes that no read orders. */
export interface Analysis extends Accesses {
  type: DataType;
  graph: Graph;
  anomalies: Anomalies;
}

/** What one pass over the keys may add for a read or a version. */
const LINK_BYTES = 120;

export function analyse(operations: readonly Operation[], type: DataType): Analysis {
  const accesses = collectAccesses(operations, type);
  const anomalies = new Anomalies();
  for (const key of accesses.keys) {
    reserveHeap(LINK_BYTES * key.reads.length);
    type.traceReads(key, anomalies);
  }
  for (const key of accesses.keys) {
    reserveHeap(LINK_BYTES * key.versions.size);
    type.orderVersions(key);
  }
  // The graph is outside the heap, but the lists from which it is built and searched are not.
  reserveHeap(LINK_BYTES * operations.length);
  const graph = dependencyGraph(accesses, type.model === 'list-append');
  for (const [anomaly, cycle] of findCycles(graph, operations.length)) {
    anomalies.add(anomaly, () => explainCycle(anomaly, edgesOf(cycle, accesses), type));
  }
  return { ...accesses, type, graph, anomalies };
}
