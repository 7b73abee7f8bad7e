import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { sha256 } from '../../../src/util/digests.js';

/**
 * A loopback web server. Each of `files` is its content, served with ranges, or a function that
 * answers by itself. `requests` lists what was asked, as "PATH" or "PATH RANGE".
 */
export async function imageServer(files) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push([request.url, request.headers.range].filter(Boolean).join(' '));
    const file = files[request.url];
    if (file === undefined) response.writeHead(404).end('<html>Not found</html>');
    else if (typeof file === 'function') file(request, response);
    else serve(Buffer.from(file), request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { origin: `http://127.0.0.1:${server.address().port}`, requests, files };
}

export function serve(content, { headers }, response) {
  const etag = tagOf(content);
  const from = headers['if-range'] === etag ? Number(/\d+/.exec(headers.range)) : 0;
  const { length } = content;
  if (from === 0) response.writeHead(200, { etag, 'content-length': length });
  else if (from >= length) response.writeHead(416, { 'content-range': `bytes */${length}` });
  else response.writeHead(206, { 'content-range': `bytes ${from}-${length - 1}/${length}` });
  response.end(content.subarray(from));
}

/** Promises all of `content`, but sends half of it. The connection stays open. */
export function sendHalf(content, response, headers = { etag: tagOf(content) }) {
  response.writeHead(200, { ...headers, 'content-length': content.length });
  response.write(content.subarray(0, content.length / 2));
}

function tagOf(content) {
  return `"${sha256(content)}"`;
}
