import { mkdir, rm, rmdir } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { DEBIAN_ARCH, type Arch } from '../../util/arch.js';
import { ignored } from '../../util/debug.js';
import { hashFile, shortDigest } from '../../util/digests.js';
import { inputError } from '../../util/errors.js';
import { exists, makePrivateFolder, writeAtomically } from '../../util/files.js';
import { withLock } from '../../util/lock.js';
import { step, warn, type Context } from '../../util/progress.js';
import type { ImageFormat } from '../qemu/qcow2.js';
import { imageFolder, imageLockFolder } from './cache.js';
import { fileName, publishedDigest, type Digest } from './checksums.js';
import { inspectDisk } from './disk-check.js';
import { download, partialFiles } from './download.js';

export interface CloudImageRequest {
  url: string;
  /** Used as it is if it exists, and otherwise where the download goes. By default, the cache. */
  path?: string;
  sha256?: string;
}

export interface CloudImage {
  path: string;
  format: ImageFormat;
  virtualBytes: number;
}

/** Enough for another command's download over a slow line. */
const LOCK_WAIT_MS = 60 * 60_000;

export function defaultCloudImageUrl(arch: Arch): string {
  const name = `noble-server-cloudimg-${DEBIAN_ARCH[arch]}.img`;
  return `https://cloud-images.ubuntu.com/noble/current/${name}`;
}

/**
 * An image asked for by digest is filed under that digest. So when the file at an address changes,
 * the new one gets a folder of its own, and the old one stays under the workspaces that use it.
 */
export function cachedDownloadPath(url: string, digest?: string): string {
  const key = digest === undefined ? url.trim() : givenDigest(digest).hex;
  return join(imageFolder(downloadName(key)), 'image');
}

/** The image, downloaded first if it is not there. One that is there is never changed. */
export async function obtainCloudImage(
  request: CloudImageRequest,
  context: Context,
): Promise<CloudImage> {
  const digest = request.sha256 === undefined ? undefined : givenDigest(request.sha256);
  const path = resolve(request.path ?? cachedDownloadPath(request.url, request.sha256));
  const fetched = !(await exists(path)) && (await fetchOnce(request, path, digest, context));
  const { format, virtualBytes } = await inspectDisk(path);
  if (digest !== undefined && !fetched) {
    const hint = 'Check the digest. If it is right, remove that file to have it downloaded again.';
    await step(context, `Checking ${basename(path)}`, () => verify(path, path, digest, hint));
  }
  return { path, format, virtualBytes };
}

/** Resolves to false if another command brought the image while this one waited. */
async function fetchOnce(
  request: CloudImageRequest,
  path: string,
  digest: Digest | undefined,
  context: Context,
): Promise<boolean> {
  const url = parseUrl(request.url);
  const folder = dirname(path);
  // The caller may hand back a path of the cache, from an earlier `prepare`.
  const cached = dirname(folder) === imageFolder();
  const lock = {
    folder: imageLockFolder(cached ? basename(folder) : downloadName(path)),
    subject: `the download of ${path}`,
    purpose: 'download',
    waitMs: LOCK_WAIT_MS,
  };
  return withLock(lock, context, async () => {
    if (await exists(path)) return false;
    const fetch = (mode: number): Promise<void> => fetchImage(url, path, mode, digest, context);
    if (cached) await inCacheFolder(path, url, () => fetch(0o400));
    else await mkdir(folder, { recursive: true }).then(() => fetch(0o600));
    return true;
  });
}

/** The folder says what it is from the start, so that a download left halfway can be pruned. */
async function inCacheFolder(path: string, url: URL, fetch: () => Promise<void>): Promise<void> {
  const about = join(dirname(path), 'about.txt');
  await makePrivateFolder(dirname(path));
  await writeAtomically(about, `Cloud image from ${url.origin}${url.pathname}\n`);
  try {
    await fetch();
  } catch (error) {
    if (!(await exists(partialFiles(path).part))) {
      await rm(about, { force: true });
      await rmdir(dirname(path)).catch(ignored('removing the folder of a failed download'));
    }
    throw error;
  }
}

async function fetchImage(
  url: URL,
  target: string,
  mode: number,
  given: Digest | undefined,
  context: Context,
): Promise<void> {
  const { signal, onProgress } = context;
  const name = `Downloading ${fileName(url) || url.host}`;
  const digest = await step(context, name, async () => {
    const digest = given ?? (await publishedDigest(url, { signal }));
    const hint = given
      ? 'Check the digest: the image at that address may have been replaced by a newer one.'
      : 'Run the command again: the image may have been replaced during the download.';
    await download({
      url,
      target,
      mode,
      signal,
      onBytes: (bytes, total) => onProgress?.({ type: 'transfer', step: name, bytes, total }),
      check: async (part) => {
        await inspectDisk(part, url.href);
        if (digest !== undefined) await verify(part, url.href, digest, hint);
      },
    });
    return digest;
  });
  if (digest !== undefined) return;
  const reason = 'no SHA256SUMS or SHA512SUMS beside it lists it';
  warn(context, `${url.href} was not checked: ${reason}. Give --base-image-sha256 to check it.`);
}

async function verify(path: string, name: string, digest: Digest, hint: string): Promise<void> {
  const actual = await hashFile(path, digest.algorithm);
  if (actual === digest.hex) return;
  const message = `The ${digest.algorithm} of ${name} is ${actual}, but ${digest.source} says ${digest.hex}.`;
  throw inputError(message, hint);
}

function givenDigest(text: string): Digest {
  const [, hex] = /^(?:sha256:)?([0-9a-f]{64})$/.exec(text.trim().toLowerCase()) ?? [];
  if (hex !== undefined) return { algorithm: 'sha256', hex, source: '--base-image-sha256' };
  const hint = 'Give the 64 hexadecimal digits that `sha256sum` prints.';
  throw inputError(`"${text}" is not a SHA-256 digest.`, hint);
}

function parseUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const hint = 'Give a plain http or https address, or name a local file with --base-image-path.';
  if (url?.username || url?.password) {
    throw inputError('The base image URL holds a user name or password.', hint);
  }
  if (url?.protocol === 'https:' || url?.protocol === 'http:') return url;
  throw inputError(`"${text}" is not an address to download from.`, hint);
}

function downloadName(key: string): string {
  return `download-${shortDigest(key)}`;
}
