import { open, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { sha256 } from '../../util/digests.js';
import { TestbedError } from '../../util/errors.js';
import { readIfExists, removeFiles, unlessMissing, writeAtomically } from '../../util/files.js';
import {
  httpGet,
  retryableError,
  permanentError,
  withRetries,
  type HttpOptions,
  type HttpReply,
} from './http.js';

export interface Download extends HttpOptions {
  url: URL;
  target: string;
  mode: number;
  /** Throws a `TestbedError` unless the finished file is the right one. */
  check: (path: string) => Promise<void>;
  onBytes: (bytes: number, total?: number) => void;
}

/** Far above any cloud image. It keeps a reply with no end from filling the disk. */
const MAX_BYTES = 64 * 2 ** 30;

const REPORT_EVERY_MS = 100;

/**
 * Fetches into a hidden file beside `target`, which gets its name only once it is whole and checked.
 * An interrupted download is continued, by this call or a later one. The caller holds a lock on `target`.
 */
export async function download(job: Download): Promise<void> {
  const { part, origin } = partialFiles(job.target);
  for (let round = 1; ; round++) {
    const resumed = await withRetries(() => fetchRest(job), job.signal);
    try {
      await job.check(part);
      break;
    } catch (error) {
      if (!(error instanceof TestbedError)) throw error;
      await discard(job.target);
      // The fault may lie in the part from before, so a resumed file gets one fresh try.
      if (!resumed || round === 2) throw error;
    }
  }
  const file = await open(part);
  try {
    // Nothing checks it again, so a power cut must not leave the name without the content.
    await file.sync();
    await file.chmod(job.mode);
  } finally {
    await file.close();
  }
  await rm(origin, { force: true });
  await rename(part, job.target);
}

/** The bytes so far, and a note of where they came from. */
export function partialFiles(target: string): { part: string; origin: string } {
  const part = join(dirname(target), `.${basename(target)}.download`);
  return { part, origin: `${part}-origin` };
}

/** Resolves to whether it continued an earlier part. */
async function fetchRest(job: Download): Promise<boolean> {
  const { url, target } = job;
  const { part, origin } = partialFiles(target);
  const [source, validator] = ((await readIfExists(origin)) ?? '').split('\n');
  const held = source === sourceLine(url) ? ((await unlessMissing(stat(part)))?.size ?? 0) : 0;
  // With If-Range, a server whose file has changed sends all of the new one.
  const range = held > 0 && validator ? { range: `bytes=${held}-`, 'if-range': validator } : null;
  return httpGet(url, { ...range }, job, async (reply) => {
    if (reply.status === 200) {
      await discard(target);
      await writeAtomically(origin, `${sourceLine(url)}\n${validatorOf(reply)}\n`);
      await append(job, reply, 0, Number(reply.header('content-length')) || undefined);
      return false;
    }
    if (!range || ![206, 416].includes(reply.status))
      throw permanentError(url, `HTTP ${reply.status}`);
    const [, from, total] =
      /^bytes (?:(\d+)-\d+|\*)\/(\d+)$/.exec(reply.header('content-range') ?? '') ?? [];
    if (reply.status === 416 && Number(total) === held) return true;
    if (Number(from) !== held) {
      await discard(target);
      throw retryableError(url, 'the server did not go on from where the download had stopped');
    }
    await append(job, reply, held, Number(total));
    return true;
  });
}

async function append(
  job: Download,
  reply: HttpReply,
  held: number,
  total?: number,
): Promise<void> {
  const file = await open(partialFiles(job.target).part, 'a', 0o600);
  let bytes = held;
  let reported = -Infinity;
  try {
    for await (const chunk of reply.body) {
      bytes += chunk.length;
      if (Math.max(bytes, total ?? 0) > MAX_BYTES) {
        await discard(job.target);
        throw permanentError(job.url, `it is larger than the limit of ${MAX_BYTES / 2 ** 30} GiB`);
      }
      await file.appendFile(chunk);
      if (performance.now() - reported < REPORT_EVERY_MS) continue;
      reported = performance.now();
      job.onBytes(bytes, total);
    }
  } finally {
    await file.close();
  }
  job.onBytes(bytes, total);
  if (bytes < (total ?? 0))
    throw retryableError(job.url, `it ended after ${bytes} of ${total} bytes`);
}

/** Begins with the format's version. A part from another version or address is fetched anew. */
function sourceLine(url: URL): string {
  return `1 ${sha256(url.href)}`;
}

/** What tells this version of the file from others. If-Range does not take a weak tag. */
function validatorOf({ header }: HttpReply): string {
  const tag = header('etag');
  return tag && !tag.startsWith('W/') ? tag : (header('last-modified') ?? '');
}

async function discard(target: string): Promise<void> {
  await removeFiles(Object.values(partialFiles(target)));
}
