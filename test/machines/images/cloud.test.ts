import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { sha256 } from '../../../src/util/digests.js';
import { cachedDownloadPath, obtainCloudImage } from '../../../src/machines/images/cloud.js';
import { bareHost, put, recordingContext, refusal } from '../../support/bare-host.js';
import { tinyDisk, tinyQcow2 } from '../../support/qcow2.js';
import { imageServer, sendHalf } from './image-server.js';

const IMAGE = tinyQcow2(2 ** 31);
const OTHER = tinyQcow2(2 ** 32);

async function setUp(more = {}) {
  const host = bareHost();
  const server = await imageServer({ '/d/a%20b.img': IMAGE, ...more });
  const url = `${server.origin}/d/a%20b.img`;
  const context = recordingContext();
  const obtain = (request?) => obtainCloudImage({ url, ...request }, context);
  return { ...host, ...server, url, context, obtain };
}

test('two commands at once share one download, read-only in a folder of its own', async () => {
  const { cache, url, requests, context, obtain } = await setUp();
  const image = { path: cachedDownloadPath(url), format: 'qcow2', virtualBytes: 2 ** 31 };
  expect(await Promise.all([obtain(), obtain()])).toEqual([image, image]);
  expect(requests.filter((path) => path.endsWith('.img'))).toHaveLength(1);
  const folder = dirname(image.path);
  expect(readdirSync(folder).sort()).toEqual(['about.txt', 'image']);
  expect(readFileSync(join(folder, 'about.txt'), 'utf8')).toBe(`Cloud image from ${url}\n`);
  expect(readdirSync(join(cache, 'locks'))).toEqual([basename(folder)]);
  expect(statSync(image.path).mode & 0o777).toBe(0o400);
  expect(context.of('transfer').at(-1)).toMatchObject({
    step: context.of('step-started')[0].step,
    bytes: IMAGE.length,
    total: IMAGE.length,
  });
  expect(context.of('warning')).toMatchObject([{ message: expect.stringMatching('not checked') }]);
});

test.each(['sha256', 'sha512'])('the %s published beside it is checked', async (algorithm) => {
  const list = `/d/${algorithm.toUpperCase()}SUMS`;
  const line = (content) => `${createHash(algorithm).update(content).digest('hex')} *a b.img\n`;
  const { cache, files, context, obtain } = await setUp({ [list]: line(OTHER) });
  await expect(obtain()).rejects.toThrow(refusal('input', `${list} says`));
  expect(readdirSync(join(cache, 'images'))).toEqual([]);
  files[list] = line(IMAGE);
  expect((await obtain()).format).toBe('qcow2');
  expect(context.of('warning')).toEqual([]);
});

test('a list of sums that fails is not taken for there being none', async () => {
  const failing = (_, response) => response.writeHead(503).end();
  const { url, obtain } = await setUp({ '/d/SHA256SUMS': failing });
  await expect(obtain()).rejects.toThrow(refusal('host', `checksum of ${url}`));
  expect((await obtain({ sha256: sha256(IMAGE) })).format).toBe('qcow2');
});

test('a newer image at the same address leaves the cached one as it is', async () => {
  const { files, obtain } = await setUp();
  const old = await obtain();
  files['/d/a%20b.img'] = OTHER;
  const newer = await obtain({ sha256: ` ${sha256(OTHER).toUpperCase()}\r` });
  expect(newer.virtualBytes).toBe(2 ** 32);
  expect(await obtain()).toEqual(old);
  await expect(obtain({ path: old.path, sha256: sha256(OTHER) })).rejects.toThrow(
    refusal('input', `${old.path} is ${sha256(IMAGE)}`),
  );
  expect(readFileSync(old.path).equals(IMAGE)).toBe(true);
});

test('a file that exists is used with no request, whatever its name', async () => {
  const { folder, requests, obtain } = await setUp();
  const path = put(join(folder, 'disk.qcow2'), tinyDisk(4096));
  const image = await obtain({ path, sha256: sha256(tinyDisk(4096)) });
  expect(image).toEqual({ path, format: 'raw', virtualBytes: 4096 });
  expect(requests).toEqual([]);
});

test('half an image is never taken for the image', async () => {
  const cut = (_, response) => {
    sendHalf(IMAGE, response);
    response.socket.end();
  };
  const { folder, url, files, obtain } = await setUp({ '/d/a%20b.img': cut });
  const path = join(folder, 'a,b c', 'base.img');
  await expect(obtain({ path })).rejects.toThrow(refusal('host', url, 'run the command again'));
  expect(existsSync(path)).toBe(false);
  files['/d/a%20b.img'] = IMAGE;
  await obtain({ path });
  expect(readFileSync(path).equals(IMAGE)).toBe(true);
  expect(readdirSync(dirname(path))).toEqual(['base.img']);
});

test('a login page is refused, and not cached', async () => {
  const { cache, url, obtain } = await setUp({ '/d/a%20b.img': '<!DOCTYPE html>Log in' });
  await expect(obtain()).rejects.toThrow(refusal('input', `${url} is a web page`));
  expect(readdirSync(join(cache, 'images'))).toEqual([]);
});

test('a wrong digest or address is refused before any request', async () => {
  const { url, requests, obtain } = await setUp();
  for (const [request, message] of [
    [{ sha256: 'abc' }, '"abc" is not a SHA-256 digest'],
    [{ url: 'base.img' }, '"base.img" is not an address'],
    [{ url: 'file:///base.img' }, 'is not an address'],
    [{ url: url.replace('//', '//me:secret@') }, /^The base image URL holds a user name/],
  ]) {
    await expect(obtain(request)).rejects.toThrow(refusal('input', message));
  }
  expect(requests).toEqual([]);
});
