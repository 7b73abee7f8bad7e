// The thread that runs a client module.
import { inspect } from 'node:util';
import { parentPort, workerData } from 'node:worker_threads';
import { messageOf } from '../../../../util/errors.js';
import { importUserExports } from '../../../../util/user-module.js';
import type { FromThread, ThreadData, ToThread } from '../messages.js';
import { OWN_OPERATIONS } from '../requests.js';
import { Addresses } from './addresses.js';
import { ModuleCalls, type Exports } from './calls.js';
import { interceptSockets } from './sockets.js';

const setting = workerData as ThreadData;
const send = (message: FromThread): void => parentPort?.postMessage(message);

/** Blocks until the run is listening, so that `map` can serve a library's synchronous hooks. */
function forward(guest: number, port: number): number {
  Atomics.store(setting.forwarded, 0, 0);
  send({ kind: 'forward', guest, port });
  Atomics.wait(setting.forwarded, 0, 0);
  const local = Atomics.load(setting.forwarded, 0);
  if (local > 0) return local;
  throw new Error('no port of the host is free');
}

const dialling = new Map<number, (error: string | undefined) => void>();
let dials = 0;

function dial(guest: number, port: number): Promise<string | undefined> {
  send({ kind: 'dial', id: ++dials, guest, port });
  return new Promise((resolve) => dialling.set(dials, resolve));
}

/** Its named exports, or the methods of its default export, which is all that CommonJS may show. */
async function load(): Promise<Exports> {
  const named = await importUserExports(setting.path, { what: 'client', hint: '' });
  const found = new Map<string, (argument: unknown) => unknown>();
  for (const owner of [named, Object(named.default) as Record<string, unknown>]) {
    for (const name of new Set([...Object.keys(owner), ...OWN_OPERATIONS, 'open', 'close'])) {
      const value = owner[name];
      if (typeof value === 'function') found.set(name, (given) => value.call(owner, given));
    }
  }
  return found;
}

/** Undefined while the module loads, during which it may connect already. */
let calls: ModuleCalls | undefined;
const open = new Map<number, AbortController>();

function take(message: ToThread): void {
  if (message.kind === 'close') {
    return void Promise.resolve(calls?.close()).finally(() => process.exit());
  }
  const { id } = message;
  if (message.kind === 'dialled') {
    dialling.get(id)?.(message.error);
    dialling.delete(id);
  } else if (message.kind === 'abort') {
    send({ kind: 'alive' });
    open.get(id)?.abort();
    open.delete(id);
  } else {
    const timeout = new AbortController();
    open.set(id, timeout);
    void calls?.call(message.client, message.request, timeout.signal).then((answer) => {
      if (open.delete(id)) send({ kind: 'answer', id, answer });
    });
  }
}

// Libraries throw these when a fault breaks an idle connection, and the open calls can still succeed.
process.on('uncaughtException', (error) => process.stderr.write(`[uncaught] ${inspect(error)}\n`));

const addresses = new Addresses(setting.replicas, setting.clientPort, forward);
interceptSockets(addresses, dial);
parentPort?.on('message', take);
load().then(
  (exports) => {
    calls = new ModuleCalls(exports, setting, addresses);
    send({ kind: 'loaded', exports: [...exports.keys()] });
  },
  (error: unknown) => send({ kind: 'refused', message: messageOf(error) }),
);
