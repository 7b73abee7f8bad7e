import type { CommandAnswer, ResourceView } from '../../checking/checkers/operations.js';

/*
 * AllocDB's wire format. Integers are little-endian and ids have 16 bytes. An optional value is a
 * byte, 0 or 1, and then the value if there is one. A message's first byte tells its kind.
 */

export type Command = { operation: number; resource: number } & (
  | { f: 'create' }
  | { f: 'reserve'; holder: number }
  | { f: 'confirm' | 'release'; holder: number; reservation: string }
);

export type Response =
  | { kind: 'committed'; answer: CommandAnswer }
  | { kind: 'resource'; view: ResourceView }
  | { kind: 'refused'; reason: string; definite: boolean };

/** Logical time stands still at this slot, so nothing expires and no operation id is forgotten. */
const SLOT = 1;
const TTL_SLOTS = 1;
const CLIENT_ID = 1;
const LEASE_EPOCH = 1;

export function encodeSubmit(command: Command): Buffer {
  const payload = Buffer.concat([id(command.operation), id(CLIENT_ID), ...fieldsOf(command)]);
  return Buffer.concat([uint(1, 1), uint(8, SLOT), uint(4, payload.length), payload]);
}

/** With no read fence: the primary's answer must be current by itself. */
export function encodeGetResource(resource: number): Buffer {
  return Buffer.concat([uint(1, 2), uint(1, 0), id(resource)]);
}

function fieldsOf(command: Command): Buffer[] {
  if (command.f === 'create') return [uint(1, 1), id(command.resource)];
  const holder = id(command.holder);
  if (command.f === 'reserve')
    return [uint(1, 2), id(command.resource), holder, uint(8, TTL_SLOTS)];
  const tag = uint(1, command.f === 'confirm' ? 4 : 5);
  return [tag, id(command.reservation), holder, uint(8, LEASE_EPOCH)];
}

function id(value: number | string): Buffer {
  return uint(16, value);
}

function uint(size: number, value: number | string): Buffer {
  const hex = BigInt(value).toString(16);
  return Buffer.from(hex.padStart(2 * size, '0'), 'hex').reverse();
}

/** Each list is in the order of the codes, which count from 1. */
const RESULTS = [
  'ok',
  'noop',
  'already_exists',
  'resource_table_full',
  'resource_not_found',
  'resource_busy',
  'bundle_too_large',
  'ttl_out_of_range',
  'reservation_table_full',
  'reservation_member_table_full',
  'reservation_not_found',
  'reservation_retired',
  'expiration_index_full',
  'operation_table_full',
  'operation_conflict',
  'invalid_state',
  'holder_mismatch',
  'stale_epoch',
  'slot_overflow',
];
const REJECTIONS = [
  'engine_halted',
  'invalid_request',
  'slot_overflow',
  'command_too_large',
  'lsn_exhausted',
  'overloaded',
  'storage_failure',
];
const STATES = ['available', 'reserved', 'confirmed'] as const;

/** The daemon's own errors are text. It returns these before it has prepared anything. */
const TEXT_ERROR = /^status=error\nmessage=(.*)\n$/;
const REFUSED_AT_ONCE =
  /^(not primary|network isolated|replica faulted|(invalid|failed to read) client request)/;

/** Throws on anything but one whole response to a submit or to a read of a resource. */
export function decodeResponse(bytes: Buffer): Response {
  const reason = TEXT_ERROR.exec(bytes.toString())?.[1];
  if (reason !== undefined)
    return { kind: 'refused', reason, definite: REFUSED_AT_ONCE.test(reason) };
  const reader = new Reader(bytes);
  const tag = Number(reader.uint(1));
  switch (tag) {
    case 1:
      return reader.last({ kind: 'committed', answer: readAnswer(reader) });
    case 2: {
      const definite = reader.oneOf([true, false]);
      return { kind: 'refused', definite, reason: reader.oneOf(REJECTIONS) };
    }
    case 3:
      return reader.last({ kind: 'resource', view: readView(reader) });
    case 4:
      return reader.last({ kind: 'resource', view: { state: 'absent' } });
    case 5:
      return { kind: 'refused', reason: 'fence_not_applied', definite: true };
    case 11:
      return reader.last({ kind: 'refused', reason: 'engine_halted', definite: true });
    default:
      throw malformed(`it has the tag ${tag}`);
  }
}

function readAnswer(reader: Reader): CommandAnswer {
  const lsn = String(reader.uint(8));
  const result = reader.oneOf(RESULTS);
  const reservation = reader.optional(16);
  reader.optional(8); // The lease's epoch.
  reader.optional(8); // Its deadline.
  reader.uint(1); // Whether the answer came from the retry cache.
  return { result, lsn, reservation };
}

function readView(reader: Reader): ResourceView {
  reader.uint(16); // The resource's id.
  const state = reader.oneOf(STATES);
  return { state, reservation: reader.optional(16), version: Number(reader.uint(8)) };
}

class Reader {
  #offset = 0;

  constructor(private readonly bytes: Buffer) {}

  uint(size: number): bigint {
    const field = this.bytes.subarray(this.#offset, (this.#offset += size));
    if (field.length < size) throw malformed(`it ends after ${this.bytes.length} bytes`);
    return field.reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);
  }

  /** In decimal, since a history holds no number this large. */
  optional(size: number): string | undefined {
    return this.oneOf([false, true], 0) ? String(this.uint(size)) : undefined;
  }

  oneOf<T>(values: readonly T[], firstCode = 1): T {
    const code = Number(this.uint(1));
    const value = values[code - firstCode];
    if (value === undefined) throw malformed(`byte ${this.#offset} is the unknown code ${code}`);
    return value;
  }

  last(response: Response): Response {
    if (this.#offset < this.bytes.length) throw malformed('it has bytes to spare');
    return response;
  }
}

function malformed(problem: string): Error {
  return new Error(`AllocDB's response is malformed: ${problem}`);
}
