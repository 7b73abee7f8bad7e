// A real database as the oracle: each of PostgreSQL's isolation levels must get its documented verdict.
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { HistoryWriter } from '../../src/checking/history/writer.js';
import { seededRandom } from '../../src/util/random.js';
import { transactionSource } from '../checking/checkers/transactions/database.js';
import { cli } from '../support/cli.js';
import { findPostgres, startPostgres } from '../support/postgres.js';
import { scratchFolder } from '../support/scratch.js';

const CLIENTS = 8;
const TRANSACTIONS = 2000;
const SUCCESS = '00000';
/** A serialization failure and a deadlock. Both roll the transaction back. */
const CONFLICTS = ['40001', '40P01'];

const bin = findPostgres();
if (!bin) console.warn('Skipped PostgreSQL: install the postgresql package, or set POSTGRES_BIN.');

describe.skipIf(!bin)('PostgreSQL', () => {
  let server;
  beforeAll(async () => void (server = await startPostgres(bin)));
  afterAll(() => server?.stop());

  describe.each(['list-append', 'rw-register'])('%s', (model) => {
    test('SERIALIZABLE is valid as serializable', async () => {
      const check = await record(server, model, 'SERIALIZABLE');
      expect(await check('serializable')).toMatchObject({ verdict: 'valid' });
    });

    test.each([
      ['REPEATABLE READ', 'snapshot-isolation', 'G2-item', 'serializable'],
      ['READ COMMITTED', 'read-committed', 'G-single', 'snapshot-isolation'],
    ])('%s is valid as %s, and shows %s', async (isolation, level, anomaly, stronger) => {
      const check = await record(server, model, isolation);
      const shown = expect.arrayContaining([anomaly]);
      expect(await check(level)).toMatchObject({ verdict: 'valid', allowed: shown });
      expect(await check(stronger)).toMatchObject({ verdict: 'invalid', violations: shown });
    });
  });
});

/** Runs the load, and returns a function that checks its history with the command line. */
async function record(server, model, isolation) {
  const path = join(scratchFolder(), 'history.jsonl');
  const history = new HistoryWriter(path);
  const nextTransaction = transactionSource(model, seededRandom(1), { keys: 6 });
  const connections = Array.from({ length: CLIENTS }, server.connect);
  let started = 0;
  let committed = 0;
  try {
    const table = 'DROP TABLE IF EXISTS t; CREATE TABLE t (k int PRIMARY KEY, v jsonb)';
    expect(await connections[0].query(table)).toMatchObject({ state: SUCCESS });
    await Promise.all(
      connections.map(async (connection, process) => {
        while (started++ < TRANSACTIONS) {
          const steps = nextTransaction();
          history.append({ process, type: 'invoke', f: 'txn', value: steps });
          const answer = await execute(connection, isolation, steps);
          history.append({ process, type: answer ? 'ok' : 'fail', f: 'txn', value: answer });
          if (answer) committed++;
        }
      }),
    );
  } finally {
    history.close();
    await Promise.all(connections.map(({ close }) => close()));
  }
  expect(committed).toBeGreaterThan(TRANSACTIONS / 5);
  return async (level) => {
    const run = await cli(['check', '--model', model, '--consistency', level, '--json', path]);
    expect(run.stderr).toBe('');
    const { verdict, violations, allowed } = JSON.parse(run.stdout);
    const names = (list) => list.map(({ anomaly }) => anomaly);
    return { verdict, violations: names(violations), allowed: names(allowed) };
  };
}

/** The steps with what they read, or nothing if the transaction was rolled back. */
async function execute({ query }, isolation, steps) {
  const rows = [];
  for (const statement of [`BEGIN ISOLATION LEVEL ${isolation}`, ...steps.map(sqlOf), 'COMMIT']) {
    const { state, row } = await query(statement);
    if (CONFLICTS.includes(state)) return void (await query('ROLLBACK'));
    if (state !== SUCCESS) throw new Error(`${statement} failed with SQLSTATE ${state}.`);
    rows.push(JSON.parse(row ?? 'null'));
  }
  return steps.map(([f, key, value], index) => [f, key, f === 'r' ? rows[index + 1] : value]);
}

function sqlOf([f, key, value]) {
  if (f === 'r') return `SELECT v FROM t WHERE k = ${key}`;
  const [first, update] = f === 'w' ? [value, 'excluded.v'] : [`[${value}]`, 't.v || excluded.v'];
  return `INSERT INTO t VALUES (${key}, '${first}') ON CONFLICT (k) DO UPDATE SET v = ${update}`;
}
