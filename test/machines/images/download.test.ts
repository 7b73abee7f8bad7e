import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { TestbedError } from '../../../src/util/errors.js';
import { download, partialFiles } from '../../../src/machines/images/download.js';
import { bareHost, put, refusal } from '../../support/bare-host.js';
import { imageServer, sendHalf, serve } from './image-server.js';

const CONTENT = Buffer.from(Array.from({ length: 200_000 }, (_, index) => index % 251));
const HALF = CONTENT.length / 2;

async function setUp(files) {
  const target = join(bareHost().folder, 'image');
  const server = await imageServer(files);
  const { part } = partialFiles(target);
  const url = new URL(`${server.origin}/a`);
  const fetch = (more?) =>
    download({ url, target, mode: 0o600, check: async () => {}, onBytes() {}, ...more });
  const halfHeld = () =>
    vi.waitUntil(() => existsSync(part) && statSync(part).size === HALF, { timeout: 30_000 });
  /** Leaves what an interrupted command would. */
  const interrupt = async (headers?) => {
    const controller = new AbortController();
    files['/a'] = (_, response) => sendHalf(CONTENT, response, headers);
    const fetching = fetch({ signal: controller.signal });
    await halfHeld();
    controller.abort();
    await expect(fetching).rejects.toThrow(refusal('aborted', 'Interrupted'));
    expect(existsSync(target)).toBe(false);
    server.requests.length = 0;
    files['/a'] = CONTENT;
  };
  const expectOnly = (content) => {
    expect(readFileSync(target).equals(content)).toBe(true);
    expect(readdirSync(dirname(target))).toEqual(['image']);
  };
  return { ...server, target, part, fetch, halfHeld, interrupt, expectOnly };
}

test('a connection that is cut halfway is resumed at once', async () => {
  const { files, requests, fetch, halfHeld, expectOnly } = await setUp({});
  files['/a'] = async (_, response) => {
    files['/a'] = CONTENT;
    sendHalf(CONTENT, response);
    await halfHeld();
    response.destroy();
  };
  await fetch();
  expectOnly(CONTENT);
  expect(requests).toEqual(['/a', `/a bytes=${HALF}-`]);
});

test('a later command resumes, and counts what was there', async () => {
  const { requests, fetch, interrupt, expectOnly } = await setUp({});
  await interrupt();
  const onBytes = vi.fn();
  await fetch({ onBytes });
  expectOnly(CONTENT);
  expect(requests).toEqual([`/a bytes=${HALF}-`]);
  expect(onBytes.mock.calls[0][0]).toBeGreaterThan(HALF);
  expect(onBytes).toHaveBeenLastCalledWith(CONTENT.length, CONTENT.length);
});

test('a part that is whole is not fetched again', async () => {
  const { part, requests, fetch, interrupt, expectOnly } = await setUp({});
  await interrupt();
  put(part, CONTENT);
  await fetch();
  expectOnly(CONTENT);
  expect(requests).toEqual([`/a bytes=${CONTENT.length}-`]);
});

test('two versions of a file are never spliced', async () => {
  const { files, fetch, interrupt, expectOnly } = await setUp({});
  await interrupt();
  files['/a'] = Buffer.alloc(CONTENT.length, 'newer');
  await fetch();
  expectOnly(files['/a']);
});

test.each([{}, { etag: 'W/"weak"' }])('a file known only by %j starts again', async (headers) => {
  const { requests, fetch, interrupt, expectOnly } = await setUp({});
  await interrupt(headers);
  await fetch();
  expectOnly(CONTENT);
  expect(requests).toEqual(['/a']);
});

test('a server that resumes from the wrong place is asked for all of it', async () => {
  const { files, fetch, interrupt, expectOnly } = await setUp({});
  await interrupt();
  files['/a'] = (request, response) => {
    if (request.headers.range) request.headers.range = 'bytes=5-';
    serve(CONTENT, request, response);
  };
  await fetch();
  expectOnly(CONTENT);
});

test('a damaged part gets one fresh try', async () => {
  const { part, fetch, interrupt, expectOnly } = await setUp({});
  await interrupt();
  put(part, Buffer.alloc(HALF));
  const check = async (path) => {
    if (!readFileSync(path).equals(CONTENT)) throw new TestbedError('input', 'Wrong.', 'Again.');
  };
  await fetch({ check });
  expectOnly(CONTENT);
});

test.each([
  ['before its reply', () => {}],
  ['in the body', (_, response) => sendHalf(CONTENT, response)],
])('a server that hangs %s ends in an error that names it', async (_, answer) => {
  const { origin, target, fetch } = await setUp({ '/a': answer });
  await expect(fetch({ stallMs: 100 })).rejects.toThrow(
    refusal('timeout', `${origin}/a: nothing came for 0.1 s`),
  );
  expect(existsSync(target)).toBe(false);
});

test.each([
  [404, {}, 'HTTP 404', 1],
  [503, {}, 'HTTP 503', 4],
  [302, { location: '/a' }, 'redirects without end', 11],
  [302, { location: 'file:///image' }, 'not an HTTP address', 1],
  [200, { 'content-length': 2 ** 40 }, 'limit of 64 GiB', 1],
])('HTTP %i with %j is refused', async (status, headers, reason, count) => {
  const answer = (_, response) => response.writeHead(status, headers).write('x');
  const { target, requests, fetch } = await setUp({ '/a': answer });
  await expect(fetch()).rejects.toThrow(refusal('host', reason, '--base-image-path'));
  expect(requests).toHaveLength(count);
  expect(readdirSync(dirname(target))).toEqual([]);
});

test('redirects are followed', async () => {
  const moved = (_, response) => response.writeHead(302, { location: 'mirror/b' }).end();
  const { fetch, expectOnly } = await setUp({ '/a': moved, '/mirror/b': CONTENT });
  await fetch();
  expectOnly(CONTENT);
});

test('http_proxy and no_proxy are honoured', async () => {
  const { origin, target, fetch } = await setUp({ '/a': 'direct' });
  const proxy = await imageServer({ [`${origin}/a`]: 'proxied' });
  vi.stubEnv('http_proxy', proxy.origin);
  await fetch();
  expect(readFileSync(target, 'utf8')).toBe('proxied');
  vi.stubEnv('no_proxy', '127.0.0.1');
  await fetch();
  expect(readFileSync(target, 'utf8')).toBe('direct');
  vi.stubEnv('http_proxy', 'not a URL');
  await expect(fetch()).rejects.toThrow(refusal('input', 'http_proxy'));
});
