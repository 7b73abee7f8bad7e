import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { execa } from 'execa';

const DEBIAN = '/usr/lib/postgresql';

/** The folder of PostgreSQL's programs: POSTGRES_BIN, or the newest of Debian's. */
export function findPostgres() {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
  const debian = versions.map((version) => join(DEBIAN, version, 'bin'));
  return process.env.POSTGRES_BIN ?? debian.find((bin) => existsSync(join(bin, 'initdb')));
}

/** A new server of its own on loopback. PostgreSQL refuses root, so root runs it as `nobody`. */
export async function startPostgres(bin) {
  const folder = mkdtempSync(join(tmpdir(), 'testbed-postgres-'));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  const idOf = (flag) => Number(execFileSync('id', [flag, 'nobody']));
  const user = process.getuid() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
  const options = { ...user, cwd: folder, extendEnv: false, env: { LC_ALL: 'C' } };
  const password = randomUUID();
  writeFileSync(join(folder, 'password'), password);
  if (user) {
    for (const path of [folder, join(folder, 'password')]) chownSync(path, user.uid, user.gid);
  }
  const port = await freePort();
  const settings = [
    `port=${port}`,
    'listen_addresses=127.0.0.1',
    'unix_socket_directories=',
    'fsync=off',
    'deadlock_timeout=5ms',
  ];
  const control = (...args) =>
    execa(join(bin, 'pg_ctl'), ['--pgdata=data', '--log=log', '--wait', ...args], options);
  try {
    const login = ['--username=test', '--pwfile=password', '--auth=scram-sha-256'];
    await execa(join(bin, 'initdb'), ['--pgdata=data', '--no-sync', ...login], options);
    await control('-o', settings.map((setting) => `-c ${setting}`).join(' '), 'start');
  } catch (error) {
    remove();
    throw error;
  }
  return {
    connect: () => connect(bin, port, password),
    stop: () => control('--mode=immediate', 'stop').finally(remove),
  };
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** One connection, held by psql. `query` returns the statement's SQLSTATE and its first row. */
function connect(bin, port, password) {
  const args = ['-XqAt', '--host=127.0.0.1', `--port=${port}`, '--username=test', 'postgres'];
  const psql = spawn(join(bin, 'psql'), args, {
    env: { PGPASSWORD: password },
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const closed = once(psql, 'close');
  const lines = createInterface(psql.stdout)[Symbol.asyncIterator]();
  return {
    async query(statement) {
      psql.stdin.write(`${statement};\n\\echo state :SQLSTATE\n`);
      for (let row; ;) {
        const { value: line, done } = await lines.next();
        if (done) throw new Error(`psql ended during: ${statement}`);
        if (line.startsWith('state ')) return { state: line.slice('state '.length), row };
        row ??= line;
      }
    },
    async close() {
      psql.stdin.end();
      await closed;
    },
  };
}
