import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runWorkload } from '../../../src/testing/runs/run.js';
import { example } from './docs-page.js';
import { abortWhen, loopbackBed, serve } from './loopback-bed.js';

/** The store of the manual's example, with that example as a module. */
export async function store({ hangs = () => false, ...more } = {}) {
  const data = new Map();
  const state = { requests: 0 };
  const answer = (id) => (request, body) => {
    state.requests++;
    if (hangs(id, request)) return undefined;
    if (request.method === 'PUT') return data.set(request.url, body) && [200, ''];
    return data.has(request.url) ? [200, data.get(request.url)] : [404, ''];
  };
  const ports = await Promise.all([1, 2, 3].map((id) => serve(answer(id))));
  const bed = loopbackBed({ ports, ...more });
  const workload = join(bed.workspace, 'my kv.mjs');
  writeFileSync(workload, example('js'));
  const run = (options) =>
    runWorkload(bed, { workload, duration: '1.5s', clients: 10, ...options });
  const until = (requests) => ({
    duration: '1m',
    endLoad: abortWhen(() => state.requests > requests),
  });
  return { bed, data, state, run, until };
}

export const read = ({ folder }, name) => readFileSync(join(folder, name), 'utf8');
