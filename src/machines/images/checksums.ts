import { TestbedError } from '../../util/errors.js';
import { httpGet, withRetries, type HttpOptions, type HttpReply } from './http.js';

export interface Digest {
  algorithm: 'sha256' | 'sha512';
  hex: string;
  /** Who says so, as in "--base-image-sha256". */
  source: string;
}

/** Far more than any list of sums. A server that answers every path with one big file has none. */
const MAX_LIST_BYTES = 4 * 2 ** 20;

/** The digest of `url` from the SHA256SUMS (Ubuntu) or SHA512SUMS (Debian) beside it, if any. */
export async function publishedDigest(url: URL, options: HttpOptions): Promise<Digest | undefined> {
  for (const algorithm of ['sha256', 'sha512'] as const) {
    const list = new URL(`${algorithm.toUpperCase()}SUMS`, url);
    const text = await withRetries(
      () => httpGet(list, {}, options, readList),
      options.signal,
    ).catch((error: unknown) => Promise.reject(aboutImage(error as Error, url)));
    const hex = digestIn(text, fileName(url), algorithm);
    if (hex !== undefined) return { algorithm, hex, source: list.href };
  }
  return undefined;
}

/** Reads the lines of `sha256sum` and of BSD's `sha256`. */
export function digestIn(
  list: string,
  name: string,
  algorithm: Digest['algorithm'],
): string | undefined {
  const hex = `(?<hex>[0-9a-f]{${algorithm === 'sha256' ? 64 : 128}})`;
  const gnu = new RegExp(`^${hex}[ \\t]+\\*?(?<file>.+)$`, 'i');
  const bsd = new RegExp(`^${algorithm} ?\\((?<file>.+)\\) ?= ?${hex}$`, 'i');
  for (const line of list.split(/[\r\n]/).map((text) => text.trim())) {
    const found = (gnu.exec(line) ?? bsd.exec(line))?.groups;
    if (found?.file === name || found?.file === `./${name}`) return found.hex?.toLowerCase();
  }
  return undefined;
}

export function fileName(url: URL): string {
  const name = url.pathname.slice(url.pathname.lastIndexOf('/') + 1);
  try {
    return decodeURIComponent(name);
  } catch {
    return name; // It has a `%` that escapes nothing.
  }
}

/** The list is asked for first, so a dead network shows here. The user knows only the image's name. */
function aboutImage(error: Error, image: URL): Error {
  if (!(error instanceof TestbedError) || error.code === 'aborted') return error;
  const message = `Cannot get the checksum of ${image.href}. ${error.message}`;
  return new TestbedError(error.code, message, error.hint, { cause: error });
}

async function readList({ status, body }: HttpReply): Promise<string> {
  if (status !== 200) return '';
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_LIST_BYTES) return '';
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}
