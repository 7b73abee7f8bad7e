import { linkSync, mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Testbed } from '../../src/index.js';
import { Workspace } from '../../src/machines/workspace/paths.js';
import { deployPayload } from '../../src/cluster/access/copy.js';
import { accessCases } from '../support/access-cases.js';
import { refusal } from '../support/bare-host.js';
import { IDLE_PROFILE } from '../support/beds.js';
import { cliFor } from '../support/cli.js';

const folder = realpathSync(mkdtempSync(join(tmpdir(), 'testbed-access-')));
const workspace = join(folder, 'bed');
const bed = Testbed.open({ workspace });
const replica = bed.guest(1);

beforeAll(async () => {
  const settings = { profile: IDLE_PROFILE, replicas: 1, sshPort: 'auto', snapshot: false };
  await Testbed.up({ workspace, ...settings });
});

afterAll(async () => {
  await bed.destroy();
  rmSync(folder, { recursive: true, force: true });
});

accessCases(bed);

test('a payload whose files are hard links is deployed', async () => {
  const files = new Workspace(workspace);
  const lib = join(files.seedFolder(1), 'payload', 'lib');
  for (const name of readdirSync(lib)) linkSync(join(lib, name), join(lib, `linked-${name}`));
  await deployPayload(files, 1, files.seedFolder(1));
  await replica.exec(
    'cd /usr/local/lib/testbed && test "$(cat common.sh)" = "$(cat linked-common.sh)"',
  );
});

test('bytes pass through ssh as they are', async () => {
  const input = '\x1b[2J\u202e\r\0';
  expect(await cliFor(workspace).ok(['ssh', 1, '--', 'cat'], { input })).toBe(input);
});

test('--debug shows the SSH calls of the supervisor, and no input', async () => {
  const { stdout, stderr } = await cliFor(workspace)(['ssh', 1, '--debug', '--', 'cat'], {
    input: 'a secret',
  });
  expect(stdout).toBe('a secret');
  expect(stderr).toMatch(/ssh: done in [\d.]+ ms: exec on replica-1: cat$/m);
  expect(stderr).not.toContain('secret');
});

test('the waits return what they waited for, across a power cut too', async () => {
  const appeared = replica.waitUntilSucceeds('cat ~/flag');
  const logged = replica.waitForLog(/^ready on \d+$/g);
  const opened = replica.waitForPort(7000);
  const failed = replica.waitUntilFails('test ! -e ~/flag');
  await bed.fault.powerOff(1);
  await bed.fault.powerOn(1);
  const serve = `import socket; s = socket.create_server(("", 7000)); s.accept()`;
  await replica.exec(`. /usr/local/lib/testbed/guest.conf; echo up >~/new; mv ~/new ~/flag
    echo ready on 7000 | sudo tee -a "$LOG"; python3 -c '${serve}'`);
  expect(await Promise.all([appeared, logged, opened, failed])).toMatchObject([
    { exitCode: 0, stdout: 'up\n' },
    'ready on 7000',
    undefined,
    { exitCode: 1 },
  ]);
  expect(await replica.waitForLog('testbed: booted', { console: true })).toMatch(/booted$/);
});

test('a wait that runs out says what it waited for and what it last saw', async () => {
  const timeout = '5s';
  const errors = await Promise.all(
    [
      replica.waitUntilSucceeds('echo not yet >&2; exit 3', { timeout }),
      replica.waitUntilSucceeds('sleep 600', { timeout }),
      replica.waitUntilFails(['true'], { timeout }),
      replica.waitForPort(7001, { timeout }),
      replica.waitForLog('never', { timeout }),
      bed.waitForLeader({ timeout, otherThan: 1 }),
      replica.waitUntilSucceeds('false', { signal: AbortSignal.timeout(500) }),
      replica.waitForPort(70_000),
      bed.guest(7).waitUntilFails('true'),
      bed.guest(7).waitForPort(22),
      bed.waitForLeader({ otherThan: 7 }),
    ].map((wait) => wait.catch((error) => error)),
  );
  expect(errors).toEqual([
    refusal('timeout', /exit 3` to succeed on replica-1. Last seen: exit status 3: not yet$/),
    refusal('timeout', /after 5s waiting for `sleep 600`.*Last seen: nothing$/),
    refusal('timeout', /`true` to fail on replica-1. Last seen: exit status 0$/),
    refusal('timeout', /port 7001 of replica-1 to open. Last seen: .*refused/),
    refusal('timeout', /"never" in the log of replica-1. Last seen: (?!nothing)/),
    refusal('timeout', /a leader other than replica-1. Last seen: replica-1: .*`role`/),
    refusal('aborted', 'Interrupted'),
    refusal('input', 'not a port'),
    refusal('input', '7'),
    refusal('input', '7'),
    refusal('input', '7'),
  ]);
});
