import type { QemuGuests } from '../../machines/guests/qemu-guests.js';
import { MAX_REPLICAS, replicaIds } from '../../machines/workspace/topology.js';
import type { Handlers } from './server.js';

export function trafficHandlers(cluster: QemuGuests): Pick<Handlers, 'managementTraffic'> {
  const counter = cluster.switches.management.countAmong(replicaIds(MAX_REPLICAS));
  return { managementTraffic: () => counter.read() };
}
