import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { readHistory } from '../../../src/checking/history/read.js';
import { runWorkload } from '../../../src/testing/runs/run.js';
import { abortWhen, loopbackBed, serve } from '../runs/loopback-bed.js';

/** Runs a guest's command on this host, in a home of that guest's own. */
const execIn =
  (home) =>
  async (command, { input, stdout, stderr, signal }) => {
    mkdirSync(home, { recursive: true });
    const env = { PATH: process.env.PATH, HOME: home };
    const child = spawn('sh', ['-c', command], { env, signal, killSignal: 'SIGKILL' });
    child.stdin.on('error', () => {});
    (input instanceof Readable ? input : Readable.from([input])).pipe(child.stdin);
    if (stdout) child.stdout.pipe(stdout, { end: false });
    const errors = stderr ? void child.stderr.pipe(stderr, { end: false }) : text(child.stderr);
    const [exitCode] = await once(child, 'close');
    return { exitCode: exitCode ?? 255, stderr: await errors };
  };

/**
 * Three fronts on one store, which takes GET and PUT, for clients of the user's. `intercept` may
 * answer in its place. A program is given the fronts' ports as its arguments.
 */
export async function ownBed({ intercept = () => undefined, ...more } = {}) {
  const data = new Map();
  const state = { requests: 0 };
  const answer = (id) => (request, body, response) => {
    state.requests++;
    const special = intercept(id, request, response);
    if (special !== undefined) return special;
    if (request.method === 'PUT') return data.set(request.url, body) && [200, ''];
    return data.has(request.url) ? [200, data.get(request.url)] : [404, ''];
  };
  const ports = await Promise.all([1, 2, 3].map((id) => serve(answer(id))));
  const bed = loopbackBed({ ports, ...more });
  const { guest, info } = bed;
  bed.guest = (name) => ({ ...guest(name), exec: execIn(join(bed.workspace, name.toString())) });
  bed.info = async () => ({ ...(await info()), arch: 'x86_64', client: bed.client });
  const save = (name, source) => {
    writeFileSync(join(bed.workspace, name), source);
    return join(bed.workspace, name);
  };
  const run = async (client, options, done = () => state.requests > 150) => {
    const usual = { workload: 'register', faults: ['none'], clients: 3, rate: 1000 };
    const result = await runWorkload(bed, {
      ...usual,
      client,
      clientArg: client && ports.map(String),
      endLoad: abortWhen(done),
      ...options,
    });
    return { ...result, operations: await readHistory(join(result.folder, 'history.jsonl')) };
  };
  return { bed, data, state, ports, save, run };
}

/** A module for that store. Each of `parts` replaces a function of it, or adds one. */
export function moduleWith(parts = {}) {
  const whole = {
    read: 'async ({ address, key }) => get(address, key)',
    write: 'async ({ address, key, value }) => put(address, key, value)',
    ...parts,
  };
  return `
    const state = { count: 0 };
    const put = (address, key, body) => fetch(\`http://\${address}/\${key}\`, { method: 'PUT', body });
    async function get(address, key) {
      const response = await fetch(\`http://\${address}/\${key}\`);
      return response.status === 404 ? null : response.text();
    }
    ${Object.entries(whole)
      .flatMap(([name, source]) => (source ? `export const ${name} = ${source};` : []))
      .join('\n')}`;
}

/** A program for that store, in bash, which starts at once. `before` runs ahead of each call. */
export const programWith = (before = '') => String.raw`#!/bin/bash
answer() { echo "{\"id\":$id,\"type\":\"$1\",\"value\":$2}"; }
pattern='^\{"id":([0-9]+),"f":"([^"]*)","key":"([^"]*)","value":(.*),"replica":([0-9]),"address":"([0-9.]+)"\}$'
while read -r line; do
  [[ $line =~ $pattern ]] || exit 9
  read -r id f key value replica < <(printf '%s %s k%s %s %s\n' ${'"${BASH_REMATCH[@]:1:5}"'})
  ${before}
  case $f in read) request=GET body= ;; write) request=PUT body=${'${value//\\"/}'} ;; *) answer unsupported null; continue ;; esac
  exec 3<>"/dev/tcp/127.0.0.1/${'${!replica}'}"
  printf '%s /%s HTTP/1.0\r\nContent-Length: %s\r\n\r\n%s' "$request" "$key" ${'"${#body}"'} "$body" >&3
  read -r -d '' reply <&3
  if [[ $reply == *' 404 '* || $f == write ]]; then answer ok null; else answer ok "\"${"${reply##*$'\\n'}"}\""; fi
done
`;
