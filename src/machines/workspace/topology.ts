import { inputError } from '../../util/errors.js';

export const NETWORKS = ['management', 'cluster'] as const;
export type Network = (typeof NETWORKS)[number];

export const MAX_REPLICAS = 9;
export const GUEST_USER = 'allocdb';

/** The id of the control guest. Replicas count from 1. */
export const CONTROL = 0;

/** `control` or `replica-N`: how files and the command line name a guest. */
export function guestName(id: number): string {
  return id === CONTROL ? 'control' : `replica-${id}`;
}

export function hostname(id: number): string {
  return `allocdb-${guestName(id)}`;
}

export function address(id: number, network: Network): string {
  return `172.31.${NETWORKS.indexOf(network)}.${10 + id}`;
}

/**
 * The control guest's second address on the cluster network. Helpers are reached there, so that a
 * partition can cut a replica from them and spare the clients.
 */
export const HELPER_ADDRESS = '172.31.1.9';

/** The last two bytes are those of the guest's address on that network. */
export function macAddress(id: number, network: Network | 'uplink'): string {
  const subnet = network === 'uplink' ? 2 : NETWORKS.indexOf(network);
  return `52:54:00:1f:0${subnet}:${(10 + id).toString(16).padStart(2, '0')}`;
}

export function replicaIds(replicas: number): number[] {
  return Array.from({ length: replicas }, (_, index) => index + 1);
}

/** The control guest, then the replicas. */
export function guestIds(replicas: number): number[] {
  return [CONTROL, ...replicaIds(replicas)];
}

/** Reads `control`, `2`, `replica-2` or a host name as a guest's id. */
export function parseGuest(guest: string | number, replicas: number): number {
  const text = String(guest).trim();
  const id = guestIds(replicas).find(
    (id) => text === guestName(id) || text === hostname(id) || (id > 0 && text === String(id)),
  );
  if (id !== undefined) return id;
  const hint = `Name \`control\`, or a replica from 1 to ${replicas}.`;
  throw inputError(`This testbed has no guest "${text}".`, hint);
}
