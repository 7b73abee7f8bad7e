/*
 * The files in which an AllocDB replica keeps its place in the cluster. Integers are little-endian
 * and have 8 bytes. An optional one is a byte, 0 or 1, and then the integer if there is one.
 *
 *   metadata      RPLM, version, replica, shard, view, role (a byte), optional commit LSN, optional
 *                 snapshot LSN, optional last normal view, optional vote
 *   prepare log   RPLP, version, the number of entries that follow the commit LSN, those entries
 */

export const METADATA_FILE = 'replica.metadata';
export const PREPARE_LOG_FILE = 'replica.metadata.prepare';

const METADATA_HEADER = Buffer.from('RPLM\x02');
const PREPARE_LOG_HEADER = Buffer.from('RPLP\x02');
const AT = { replica: 5, view: 21, role: 29, commit: 30 };
const ROLES = { primary: 1, backup: 2 };

export interface ReplicaPlace {
  view: bigint;
  /** The LSNs of the last command that it has committed, and that it has prepared. 0 for none. */
  committed: bigint;
  prepared: bigint;
}

export function decodePlace(metadata: Buffer, prepareLog: Buffer | undefined): ReplicaPlace {
  expectHeader(metadata, METADATA_HEADER, METADATA_FILE);
  if (prepareLog) expectHeader(prepareLog, PREPARE_LOG_HEADER, PREPARE_LOG_FILE);
  const committed = metadata[AT.commit] === 1 ? metadata.readBigUInt64LE(AT.commit + 1) : 0n;
  const pending = prepareLog?.readBigUInt64LE(PREPARE_LOG_HEADER.length) ?? 0n;
  return { view: metadata.readBigUInt64LE(AT.view), committed, prepared: committed + pending };
}

/** Metadata for a replica that takes over the data of `source`, in a new view and with no vote. */
export function reassignMetadata(
  source: Buffer,
  { replica, view, role }: { replica: number; view: bigint; role: keyof typeof ROLES },
): Buffer {
  const skipOptional = (offset: number): number => offset + (source[offset] === 1 ? 9 : 1);
  const kept = skipOptional(skipOptional(AT.commit));
  const metadata = Buffer.concat([source.subarray(0, kept), Buffer.alloc(10)]);
  metadata.writeBigUInt64LE(BigInt(replica), AT.replica);
  metadata.writeBigUInt64LE(view, AT.view);
  metadata[AT.role] = ROLES[role];
  metadata[kept] = 1;
  metadata.writeBigUInt64LE(view, kept + 1);
  return metadata;
}

function expectHeader(bytes: Buffer, header: Buffer, name: string): void {
  if (bytes.subarray(0, header.length).equals(header)) return;
  throw new Error(`AllocDB's ${name} is damaged, or is not of format version 2.`);
}
