import pg from 'pg';

const READ = 'select items from lists where key = $1';
const APPEND = `insert into lists values ($1, array[$2::int])
  on conflict (key) do update set items = lists.items || excluded.items`;

export async function open({ replicas: [{ host, port }] }) {
  const primary = new pg.Client({ host, port, user: 'allocdb', database: 'postgres' });
  await primary.on('error', () => {}).connect();
  return primary;
}

export async function txn({ connection, value: steps, args: [isolation], failure }) {
  const results = [];
  try {
    await connection.query(`begin isolation level ${isolation}`);
    for (const [f, key, item] of steps) {
      const { rows } = await (f === 'r'
        ? connection.query(READ, [key])
        : connection.query(APPEND, [key, item]));
      results.push([f, key, f === 'r' ? (rows[0]?.items ?? []) : item]);
    }
    await connection.query('commit');
    return results;
  } catch (error) {
    // Only a serialization failure or a deadlock proves that nothing was committed.
    if (!['40001', '40P01'].includes(error.code)) throw error;
    await connection.query('rollback');
    throw failure(error.message);
  }
}
