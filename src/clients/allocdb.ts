import type { CommandAnswer, ResourceView } from '../checkers/operations.js';
import { readAll } from './http.js';
import {
  decodeResponse,
  encodeGetResource,
  encodeSubmit,
  type Command,
  type Response,
} from './allocdb-codec.js';
import type { CallContext } from './types.js';

/** AllocDB's client port, and what has been learned of which replica is its primary. */
export class AllocDb {
  primary = 1;

  constructor(private readonly replicas: number) {}

  async submit(call: CallContext, command: Command): Promise<CommandAnswer> {
    const response = await this.#exchange(call, encodeSubmit(command));
    if (response.kind === 'committed') return response.answer;
    throw new Error('AllocDB answered a command as if it were a read');
  }

  async read(call: CallContext, resource: number): Promise<ResourceView> {
    const response = await this.#exchange(call, encodeGetResource(resource));
    if (response.kind === 'resource') return response.view;
    throw new Error('AllocDB answered a read as if it were a command');
  }

  /** One request a connection: each side ends its message by closing its half. */
  async #exchange(call: CallContext, request: Buffer): Promise<Response> {
    const stream = await call.connect();
    const bytes = await readAll(stream.end(request)).finally(() => stream.destroy());
    if (bytes.length === 0) throw new Error('the connection closed without an answer');
    const response = decodeResponse(bytes);
    if (response.kind !== 'refused') return response;
    const { reason, definite } = response;
    if (reason.startsWith('not primary') && call.replica === this.primary) {
      this.primary = (this.primary % this.replicas) + 1;
    }
    throw definite ? call.failure(reason) : new Error(reason);
  }
}
