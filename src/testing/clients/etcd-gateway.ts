import { streamLines } from './http.js';
import type { CallContext } from './types.js';

/** The parts of etcd's answers that we read. The gateway leaves out every zero and false. */
export interface Reply {
  header?: { revision?: string };
  kvs?: KeyValue[];
  succeeded?: boolean;
  responses?: { response_range?: Reply }[];
  ID?: string;
  TTL?: string;
  deleted?: string;
  events?: { type?: 'DELETE'; kv: KeyValue }[];
  compact_revision?: string;
  canceled?: boolean;
  cancel_reason?: string;
}

/** Keys and values are in base 64, and 64-bit integers in decimal. */
export interface KeyValue {
  key?: string;
  value?: string;
  create_revision?: string;
  mod_revision?: string;
}

/** An answer of a streaming call, such as a renewal, or an error. */
interface Envelope extends Reply {
  result?: Reply;
  message?: string;
  error?: string | { message?: string };
}

/** With this, a member that knows of no leader refuses at once, and proposes nothing. */
const REQUIRE_LEADER = { 'Grpc-Metadata-Hasleader': 'true' };
const NO_LEADER = 'etcdserver: no leader';

/** One call of etcd's v3 JSON gateway. */
export async function post(
  call: CallContext,
  path: string,
  request: object,
  requireLeader = true,
): Promise<Reply> {
  const { status, body } = await call.http({
    method: 'POST',
    path: `/v3/${path}`,
    headers: requireLeader ? REQUIRE_LEADER : {},
    body: JSON.stringify(request),
  });
  // A stream has one message a line, and may end with an error after its answer.
  return replyOf(call, status, body.split('\n', 1)[0] ?? '');
}

/**
 * The replies of a streaming call, on a connection of its own, until `signal` aborts. One that is
 * `lasting` outlives the call, and stays open on a member that has no leader.
 */
export async function* stream(
  call: CallContext,
  path: string,
  request: object,
  signal: AbortSignal,
  lasting = false,
): AsyncGenerator<Reply> {
  const body = JSON.stringify(request);
  const post = {
    method: 'POST',
    path: `/v3/${path}`,
    headers: lasting ? {} : REQUIRE_LEADER,
    body,
  };
  const connect = (lasting && call.connectForRun) || call.connect;
  const lines = streamLines(await connect(), post, signal);
  for await (const { status, body } of lines) yield replyOf(call, status, body);
}

/** Other errors leave the outcome open: even a write that exceeds the quota may have been applied. */
function replyOf(call: CallContext, status: number, line: string): Reply {
  const envelope = parse(line);
  const { result = envelope, error, message } = envelope;
  if (status === 200 && result.header !== undefined) return result;
  const reason = (typeof error === 'object' ? error.message : error) ?? message;
  if (reason === NO_LEADER) throw call.failure(reason);
  throw new Error(reason ?? `HTTP ${status}: ${line}`);
}

function parse(line: string): Envelope {
  try {
    return { ...(JSON.parse(line) as Envelope) };
  } catch {
    // The caller's error quotes the line.
    return {};
  }
}

export function encode(text: string): string {
  return Buffer.from(text).toString('base64');
}

export function decode(base64 = ''): string {
  return Buffer.from(base64, 'base64').toString();
}
