import type { Json } from '../../../checking/history/types.js';
import type { Guest } from '../../../cluster/testbed/guest.js';
import type { OperationName } from '../operations.js';
import type { LeaseTerms } from '../types.js';

/** What a client of the user's needs of a testbed. */
export interface GuestConnections {
  guest(name: string | number): Pick<Guest, 'connect' | 'exec'>;
}

/** What every call of one run has in common. */
export interface ClientSetting {
  path: string;
  args: readonly string[];
  replicas: number;
  clientPort: number | undefined;
  timeoutMs: number;
}

export interface Request extends LeaseTerms {
  f: OperationName;
  key: string;
  value: Json;
  replica: number;
}

export interface Answer {
  /** `malformed` is an `ok` whose value cannot be put as JSON. `error` then shows the value. */
  type: 'ok' | 'fail' | 'unknown' | 'unsupported' | 'malformed';
  value?: Json;
  error?: string;
}

/** Who is calling: a client's number, and whether it is a spare one. */
export interface ClientId {
  id: number;
  spare?: boolean;
}

/** How requests reach a module or a program. Each client has one open at a time. */
export interface Transport {
  /** Throws if the client cannot be started at all. */
  start(signal: AbortSignal | undefined): Promise<void>;
  /** Resolves once a call would be sent at once. It rejects with why none can be. */
  ready(clientId: ClientId, replica: number): Promise<void>;
  /** Never rejects. After `signal` aborts, its answer counts for nothing. */
  ask(clientId: ClientId, request: Request, signal: AbortSignal): Promise<Answer>;
  close(): Promise<void>;
}

/** One process of a program, or one thread of a module. */
export interface ClientProcess {
  /** Such as `client 1 on control`. */
  name: string;
  /** The guest that a program runs on. */
  guest?: number;
  spare?: boolean;
}

/**
 * - `exited`, `killed`: it ended by itself, with a status or by a signal.
 * - `misbehaved`: we ended it, because it broke the protocol.
 * - `stopped`: we ended it at a time-out or at the end of the run, or its guest was lost.
 */
export type ClientEnd = 'exited' | 'killed' | 'misbehaved' | 'stopped';

/** Is told what one `ClientProcess` does. */
export interface ProcessObserver {
  /** It has become ready for calls. */
  started(): void;
  /** A line of a program's standard error, or of a module's output. Some may follow `ended`. */
  printed(line: string): void;
  /** `why` continues "The client". */
  ended(how: ClientEnd, why: string): void;
}

export type WatchProcess = (process: ClientProcess) => ProcessObserver | undefined;

/** Where a transport reports. */
export interface Observer {
  readonly watch: WatchProcess;
  /** A line that the client printed, or one of ours about it. */
  log(source: string, line: string): void;
  /** It died or broke the protocol, which costs only its open calls. */
  crashed(how: string): void;
  /** It did something that casts doubt on answers which were recorded. */
  madeMistake(how: string): void;
}

/** A port of a guest, as a module reaches it from the host. */
export interface Endpoint {
  /** From 1, and 0 for the control guest. */
  replica: number;
  host: string;
  port: number;
  /** `host:port`. */
  address: string;
}

/** What a module's `open` is given. The endpoint is that of the replica to ask. */
export interface ClientTarget extends Endpoint {
  /** The number of this client, from 0. */
  client: number;
  args: readonly string[];
  replicas: readonly Endpoint[];
  /** Takes a guest's number or name, or an address or URL that the service handed out. */
  map: (guest: string | number, port?: number) => Endpoint;
  /** The error to throw when the call certainly had no effect, and never will. */
  failure: (reason: string) => Error;
  /** Aborts at the time-out. */
  signal: AbortSignal;
}

/** What a module's operations are given. */
export interface ClientCall<Value = Json, Connection = unknown> extends ClientTarget, LeaseTerms {
  key: string;
  value: Value;
  /** What `open` returned. */
  connection: Connection;
}
