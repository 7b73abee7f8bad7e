import type { CallContext } from './types.js';

/** The parts of etcd's answers that we read. The gateway leaves out every zero and false. */
interface Reply {
  header?: object;
  kvs?: { value?: string }[];
  succeeded?: boolean;
  TTL?: string;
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
const NO_LEASE = 'etcdserver: requested lease not found';

/** etcd's v3 JSON gateway. Lease ids and TTLs, which are in seconds, are whole numbers. */
export const etcd = {
  async get(call: CallContext, key: string, serializable = false): Promise<string | null> {
    const { kvs } = await post(call, 'kv/range', { key: encode(key), serializable }, !serializable);
    return kvs?.[0] ? Buffer.from(kvs[0].value ?? '', 'base64').toString() : null;
  },

  async put(call: CallContext, key: string, value: string, lease?: number): Promise<void> {
    await post(call, 'kv/put', { key: encode(key), value: encode(value), lease });
  },

  async swap(call: CallContext, key: string, expected: string, next: string): Promise<boolean> {
    const { succeeded = false } = await post(call, 'kv/txn', {
      compare: [{ key: encode(key), target: 'VALUE', result: 'EQUAL', value: encode(expected) }],
      success: [{ requestPut: { key: encode(key), value: encode(next) } }],
    });
    return succeeded;
  },

  async grant(call: CallContext, lease: number, ttl: number): Promise<void> {
    await post(call, 'lease/grant', { ID: lease, TTL: ttl });
  },

  /** Whether the lease was there to renew. */
  async renew(call: CallContext, lease: number): Promise<boolean> {
    return Number((await post(call, 'lease/keepalive', { ID: lease }, false)).TTL) > 0;
  },

  /** Whether the lease was there to revoke. */
  async revoke(call: CallContext, lease: number): Promise<boolean> {
    try {
      await post(call, 'lease/revoke', { ID: lease });
      return true;
    } catch (error) {
      if (error instanceof Error && error.message === NO_LEASE) return false;
      throw error;
    }
  },
};

/** Other errors leave the outcome open: even a write that exceeds the quota may have been applied. */
async function post(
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
  const envelope = parse(body);
  const { result = envelope, error, message } = envelope;
  if (status === 200 && result.header !== undefined) return result;
  const reason = (typeof error === 'object' ? error.message : error) ?? message;
  if (reason === NO_LEADER) throw call.failure(reason);
  throw new Error(reason ?? `HTTP ${status}: ${body}`);
}

/** A stream has one message a line, and may end with an error after its answer. */
function parse(body: string): Envelope {
  try {
    return { ...(JSON.parse(body.split('\n', 1)[0] ?? '') as Envelope) };
  } catch {
    return {};
  }
}

function encode(text: string): string {
  return Buffer.from(text).toString('base64');
}
