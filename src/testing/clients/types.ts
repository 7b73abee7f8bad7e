import type { Duplex } from 'node:stream';

export interface CallContext {
  /** The replica that the call is for. */
  replica: number;
  /** Aborts at the time-out, when all of the client's connections are closed too. */
  signal: AbortSignal;
  /** A new TCP connection, by default to the call's replica and the profile's client port. */
  connect: (replica?: number, port?: number) => Promise<Duplex>;
  /** A connection to the call's replica that no time-out closes. It lasts until the run ends. */
  connectForRun?: () => Promise<Duplex>;
  /** One HTTP/1.1 exchange, on a connection that the client keeps alive. It is never retried. */
  http: (request: HttpRequest) => Promise<HttpResponse>;
  /** The error to throw when the call certainly had no effect, and never will. */
  failure: (reason: string) => Error;
}

/** What `lock` and `lease` tell a client besides a call's key and value. */
export interface LeaseTerms {
  /** The TTL of the lock or lease that the call is about, in seconds. */
  ttl?: number;
  /** For an acquire: a name for the holder, which no other acquire has. */
  owner?: string;
}

export function withTerms(
  call: CallContext,
  ttlMs: number,
  owner?: string,
): CallContext & LeaseTerms {
  return { ...call, ttl: ttlMs / 1000, owner };
}

export interface HttpRequest {
  /** GET unless given. */
  method?: string;
  path: string;
  headers?: Record<string, string>;
  body?: string;
  replica?: number;
  port?: number;
}

export interface HttpResponse {
  status: number;
  body: string;
}
