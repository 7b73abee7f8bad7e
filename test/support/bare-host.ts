import { mkdirSync, readFileSync, existsSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { quote } from '../../src/util/shell.js';
import { scratchFolder } from './scratch.js';

const SETTINGS = ['QEMU_ACCEL', 'QEMU_SHARE_DIR', 'http_proxy', 'https_proxy', 'no_proxy'];

/**
 * For the current test: an empty cache and PATH, and none of the user's own settings.
 * `standIn` puts a shell script on that PATH, and gives a function that lists its calls.
 */
export function bareHost() {
  const folder = scratchFolder();
  const bin = join(folder, 'bin');
  const cache = join(folder, 'cache');
  const realPath = process.env.PATH;
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const name of SETTINGS) {
    vi.stubEnv(name, undefined);
    vi.stubEnv(name.toUpperCase(), undefined);
  }
  vi.stubEnv('PATH', bin);
  vi.stubEnv('ALLOCDB_TESTBED_CACHE', cache);
  vi.stubEnv('XDG_CONFIG_HOME', join(folder, 'config'));

  const standIn = (name, script = '') => {
    const log = join(folder, `${name}.calls`);
    const record = `printf '%s\\0' "$@" '--end--' >> ${quote(log)}`;
    put(join(bin, name), `#!/bin/sh\nPATH=${quote(realPath)}\n${record}\n${script}\n`, 0o755);
    return () =>
      (existsSync(log) ? readFileSync(log, 'utf8') : '')
        .split('--end--\0')
        .slice(0, -1)
        .map((call) => call.split('\0').slice(0, -1));
  };
  return { folder, bin, cache, standIn };
}

/** Writes a file, and the folders above it. */
export function put(path, content, mode = 0o644) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { mode });
  return path;
}

/** A `Context` that keeps what it is told. */
export function recordingContext(signal?) {
  const events = [];
  const of = (type) => events.filter((event) => event.type === type);
  return { signal, onProgress: (event) => events.push(event), of };
}

/** What `toThrow` compares a `TestbedError` with. */
export function refusal(code, message, hint?) {
  const matching = (wanted) =>
    typeof wanted === 'string' ? expect.stringContaining(wanted) : expect.stringMatching(wanted);
  return expect.objectContaining({
    code,
    message: matching(message),
    hint: matching(hint ?? /\S/),
  });
}
