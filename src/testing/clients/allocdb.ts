import { decodeResponse, encodeGetResource, encodeSubmit, type Response } from './allocdb-codec.js';
import { readAll } from './http.js';
import type { ClientFactory } from './operations.js';
import type { CallContext } from './types.js';

/** AllocDB's client port. */
export const allocDbClient: ClientFactory = () => ({
  async submitCommand(call, command) {
    const response = await exchange(call, encodeSubmit(command));
    if (response.kind === 'committed') return response.answer;
    throw new Error('AllocDB answered a command as if it were a read');
  },

  async readResource(call, resource) {
    const response = await exchange(call, encodeGetResource(resource));
    if (response.kind === 'resource') return response.view;
    throw new Error('AllocDB answered a read as if it were a command');
  },
});

/** One request a connection: each side ends its message by closing its half. */
async function exchange(call: CallContext, request: Buffer): Promise<Response> {
  const stream = await call.connect();
  const bytes = await readAll(stream.end(request)).finally(() => stream.destroy());
  if (bytes.length === 0) throw new Error('the connection closed without an answer');
  const response = decodeResponse(bytes);
  if (response.kind !== 'refused') return response;
  throw response.definite ? call.failure(response.reason) : new Error(response.reason);
}
