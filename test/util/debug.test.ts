import { expect, onTestFinished, test } from 'vitest';
import { debug, ignored, onDebugLine, traced } from '../../src/util/debug.js';
import { runTool } from '../../src/util/tools.js';

function listen() {
  const lines = [];
  onTestFinished(onDebugLine((line) => lines.push(line.replace(/^\S+ debug\[\d+\] /, ''))));
  return lines;
}

test('a call is logged as it starts and ends, and so is an error that is passed over', async () => {
  const lines = listen();
  await runTool('true', ['a b']);
  await traced('qmp', 'stop', () => Promise.reject(new Error('gone'))).catch(ignored('pausing'));
  expect(lines.map((line) => line.replace(/[\d.]+ ms/, 'N ms'))).toEqual([
    "tool: start true 'a b'",
    "tool: done in N ms: true 'a b'",
    'qmp: start stop',
    'qmp: failed after N ms: stop: gone',
    'ignored: pausing: gone',
  ]);
});

test('no key and no control character is logged', () => {
  const lines = listen();
  const body = 'b3BlbnNzaC1rZXktdjEAAAAABG5vbmU\n'.repeat(30);
  debug('ssh', `a -----BEGIN OPENSSH PRIVATE KEY-----\n${body}-----END OPENSSH PRIVATE KEY----- b`);
  debug('ssh', `cut -----BEGIN RSA PRIVATE KEY-----\n${body}`);
  debug('ssh', `ssh-ed25519 AAAA${'C3Nz'.repeat(16)} \x1b[2J`);
  expect(lines).toEqual(['ssh: a [key] b', 'ssh: cut [key]', 'ssh: ssh-ed25519 [key] \\x1b[2J']);
});
