import { Agent, request, type ClientRequestArgs, type IncomingMessage } from 'node:http';
import type { Duplex, Readable } from 'node:stream';
import { address } from '../../machines/workspace/topology.js';
import { LineSplitter } from '../../util/lines.js';
import type { HttpRequest, HttpResponse } from './types.js';

const MAX_ANSWER_BYTES = 2 ** 20;
const TOO_LONG = 'the answer is longer than the limit of 1 MiB';

type Dial = () => Promise<Duplex>;

/** HTTP over streams that are not sockets, each kept for the next request to the same place. */
export class HttpClient extends Agent {
  constructor() {
    super({ keepAlive: true });
  }

  /** `dial` is called only if no connection is free. */
  async send(
    { method, path, headers, body, replica, port }: HttpRequest & { replica: number; port: number },
    dial: Dial,
  ): Promise<HttpResponse> {
    const host = address(replica, 'cluster');
    const options = { agent: this, method, path, headers, host, port, dial };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(options, resolve).on('error', reject).end(body);
    });
    return { status: response.statusCode ?? 0, body: (await readAll(response)).toString() };
  }

  override createConnection(
    options: ClientRequestArgs,
    done: (error: Error | null, stream: Duplex) => void,
  ): undefined {
    (options as { dial: Dial })
      .dial()
      .then((stream) => done(null, asSocket(stream)), done as (error: unknown) => void);
  }
}

/** One request on `stream`, and each line of its answer as it comes. It closes the stream. */
export async function* streamLines(
  stream: Duplex,
  { method, path, headers, body }: HttpRequest,
  signal: AbortSignal,
): AsyncGenerator<HttpResponse> {
  try {
    const createConnection = (): Duplex => asSocket(stream);
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const options = { method, path, headers, signal, createConnection };
      request(options, resolve).on('error', reject).end(body);
    });
    const status = response.statusCode ?? 0;
    const lines = new LineSplitter(MAX_ANSWER_BYTES);
    for await (const chunk of response as AsyncIterable<Buffer>)
      for (const line of lines.push(chunk)) yield { status, body: line };
    if (lines.rest !== '') yield { status, body: lines.rest };
  } finally {
    stream.destroy();
  }
}

/** Adds the methods that the agent calls on a socket which it keeps. */
function asSocket(stream: Duplex): Duplex {
  const nothing = (): Duplex => stream;
  for (const name of ['ref', 'unref', 'setKeepAlive', 'setTimeout'])
    Reflect.set(stream, name, nothing);
  // One that the server has ended would stay half open, and be taken for a free one.
  return stream.once('end', () => stream.destroy());
}

/** All that a service sends until it ends the stream, up to a limit. */
export async function readAll(stream: Readable): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > MAX_ANSWER_BYTES) throw new Error(TOO_LONG);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
