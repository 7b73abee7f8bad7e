import { connect } from '@nats-io/transport-node';

export const open = ({ address }) =>
  connect({ servers: address, reconnect: false, ignoreClusterUpdates: true });

async function ask(connection, subject, body = '') {
  const answer = (await connection.request(subject, body, { timeout: 60_000 })).json();
  if (answer.error) throw new Error(answer.error.description);
  return answer;
}

// Each element is a message with a subject of its own, so a list of subjects is a set.
export const add = ({ connection, key, value }) => ask(connection, `sets.${key}.${value}`);

// A leader lists subjects without asking a majority. A write first shows how far it must have come.
export async function elements({ connection, key, failure }) {
  const { seq } = await ask(connection, 'sets.barrier');
  const filter = JSON.stringify({ subjects_filter: `sets.${key}.*` });
  const { state } = await ask(connection, '$JS.API.STREAM.INFO.sets', filter);
  if (state.last_seq < seq) throw failure('a former leader answered');
  return Object.keys(state.subjects ?? {}).map((subject) => subject.split('.')[2]);
}
