import type { Dispatcher } from 'undici';
import {
  hostError,
  inputError,
  messageOf,
  TestbedError,
  throwIfAborted,
} from '../../util/errors.js';
import { sleep, withDeadline } from '../../util/wait.js';

export interface HttpOptions {
  signal?: AbortSignal;
  /** How long a server may stay silent. */
  stallMs?: number;
}

export interface HttpReply {
  status: number;
  header: (name: string) => string | undefined;
  body: AsyncIterable<Buffer>;
}

/** A failure of the network or the server, which another attempt may not meet. */
class RetryableError extends TestbedError {}

const MAX_REDIRECTS = 10;
const ATTEMPTS = 4;

const BY_HAND = 'fetch the image yourself and name it with --base-image-path';

/** One GET, through redirects and the proxy that the environment names. Every wait has an end. */
export async function httpGet<T>(
  url: URL,
  headers: Record<string, string>,
  { signal, stallMs = 30_000 }: HttpOptions,
  use: (reply: HttpReply) => Promise<T>,
): Promise<T> {
  const { request } = await import('undici');
  const dispatcher = await newDispatcher();
  const guard = <V>(work: Promise<V>): Promise<V> =>
    withDeadline(
      work.catch((error: unknown) => Promise.reject(retryableError(url, reasonOf(error)))),
      {
        timeoutMs: stallMs,
        signal,
        onTimeout: () => retryableError(url, `nothing came for ${stallMs / 1000} s`, 'timeout'),
      },
    );
  try {
    for (let hop = 0, target = url; ; hop++) {
      const options = { dispatcher, headers: { 'user-agent': 'allocdb-qemu-testbed', ...headers } };
      const { statusCode: status, headers: fields, body } = await guard(request(target, options));
      body.on('error', () => undefined); // A body that nobody reads fails when its socket is closed.
      const header = (name: string): string | undefined => [fields[name]].flat()[0];
      const location = header('location');
      if (status >= 500 || status === 408 || status === 429)
        throw retryableError(url, `HTTP ${status}`);
      if (![301, 302, 303, 307, 308].includes(status) || location === undefined) {
        return await use({ status, header, body: guarded(body, guard) });
      }
      if (hop === MAX_REDIRECTS) throw permanentError(url, 'it redirects without end');
      target = redirected(target, location);
    }
  } finally {
    await dispatcher.destroy();
  }
}

/** Runs `work` again, a few times, for as long as it fails with a `RetryableError`. */
export async function withRetries<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    throwIfAborted(signal);
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof RetryableError) || attempt === ATTEMPTS) throw error;
      await sleep(200 * attempt, signal);
    }
  }
}

export function retryableError(
  url: URL,
  reason: string,
  code: 'host' | 'timeout' = 'host',
): TestbedError {
  const hint =
    'Check the network, and https_proxy or http_proxy if you need one, then run the command ' +
    `again: it goes on from where it stopped. Or ${BY_HAND}.`;
  return new RetryableError(code, `Cannot download ${url.href}: ${reason}.`, hint);
}

export function permanentError(url: URL, reason: string): TestbedError {
  const hint = `Check --base-image-url, or ${BY_HAND}.`;
  return hostError(`Cannot download ${url.href}: ${reason}.`, hint);
}

async function newDispatcher(): Promise<Dispatcher> {
  const { EnvHttpProxyAgent } = await import('undici');
  try {
    // Proxies tend to refuse CONNECT to port 80, so plain HTTP is not tunnelled.
    return new EnvHttpProxyAgent({ proxyTunnel: false });
  } catch {
    // The value stays out of the message, since it may hold a password.
    const hint = 'Write it as http://HOST:PORT, or unset it.';
    throw inputError('http_proxy or https_proxy is not a valid URL.', hint);
  }
}

function redirected(from: URL, location: string): URL {
  const to = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  // A mirror may be plain HTTP. What it sends is checked against the published sums.
  if (to?.protocol === 'https:' || to?.protocol === 'http:') return to;
  throw permanentError(from, `it redirects to "${location}", which is not an HTTP address`);
}

async function* guarded(
  body: AsyncIterable<Buffer>,
  guard: <V>(work: Promise<V>) => Promise<V>,
): AsyncGenerator<Buffer> {
  const chunks = body[Symbol.asyncIterator]();
  for (let next = await guard(chunks.next()); !next.done; next = await guard(chunks.next())) {
    yield next.value;
  }
}

/** A host name with several addresses fails with one error for each, and no message of its own. */
function reasonOf(error: unknown): string {
  return messageOf(error instanceof AggregateError ? error.errors[0] : error);
}
