import type { Cluster } from '../../machines/guests/cluster.js';
import { MAX_REPLICAS, replicaIds } from '../../machines/workspace/topology.js';
import type { Handlers } from './server.js';

export function trafficHandlers(cluster: Cluster): Pick<Handlers, 'managementTraffic'> {
  const counter = cluster.switches.management.countAmong(replicaIds(MAX_REPLICAS));
  return { managementTraffic: () => counter.read() };
}
