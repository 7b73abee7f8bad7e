import { connect, createInbox } from '@nats-io/transport-node';

export const open = ({ address }) =>
  connect({ servers: address, reconnect: false, ignoreClusterUpdates: true });

async function ask(connection, subject, body = '') {
  const answer = (await connection.request(subject, body, { timeout: 60_000 })).json();
  if (answer.error) throw new Error(answer.error.description);
  return answer;
}

// Each element is a message with a subject of its own, so a list of subjects is a set.
// "No responders" means that the server passed it to nobody, as while the stream has no leader.
export const add = ({ connection, key, value, failure }) =>
  ask(connection, `sets.${key}.${value}`).catch((error) => {
    throw error.isNoResponders?.() ? failure(error.message) : error;
  });

// A leader lists subjects without asking a majority. A write first shows how far it must have come.
export async function elements({ connection, key, failure }) {
  const { seq } = await ask(connection, 'sets.barrier');
  const filter = JSON.stringify({ subjects_filter: `sets.${key}.*` });
  const { state } = await ask(connection, '$JS.API.STREAM.INFO.sets', filter);
  if (state.last_seq < seq) throw failure('a former leader answered');
  return Object.keys(state.subjects ?? {}).map((subject) => subject.split('.')[2]);
}

// A consumer reads the copy of the server that it lives on. It is placed at random, so this makes
// consumers until one lives on the right server. NATS removes them when they have been idle for 5 s.
async function consumerOn(connection, server, filter, signal) {
  const config = { filter_subject: filter, ack_policy: 'none', num_replicas: 1, mem_storage: true };
  const request = JSON.stringify({ stream_name: 'sets', config });
  for (;;) {
    signal.throwIfAborted();
    const { name, cluster } = await ask(connection, '$JS.API.CONSUMER.CREATE.sets', request);
    if (cluster.leader === server) return name;
  }
}

export async function staleElements({ connection, key, replica, signal }) {
  const consumer = await consumerOn(connection, `replica-${replica}`, `sets.${key}.*`, signal);
  const reply = createInbox();
  const messages = connection.subscribe(reply);
  const request = JSON.stringify({ batch: 1_000_000, no_wait: true });
  connection.publish(`$JS.API.CONSUMER.MSG.NEXT.sets.${consumer}`, request, { reply });
  const found = [];
  for await (const { subject, headers } of messages) {
    if (subject !== reply) found.push(subject.split('.')[2]);
    else if ([404, 408].includes(headers.code)) return found;
    else throw new Error(`${headers.code} ${headers.description}`);
  }
  throw new Error('the connection closed before the last message');
}
