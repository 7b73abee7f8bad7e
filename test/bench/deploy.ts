import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Testbed } from '../../src/index.js';
import { command, compare, timed } from './timing.js';

const BINARY_BYTES = 54e6;
const PROFILE = `version: 1
name: large
binaries: { large: ./large }
start: exec large infinity
health: 'true'
`;

/** The two ways of getting a new build onto three replicas. */
export async function measure(runs) {
  const folder = mkdtempSync(join(tmpdir(), 'bench-deploy-'));
  const workspace = join(folder, 'bed');
  const profile = join(folder, 'large.yaml');
  const bed = Testbed.open({ workspace });
  const tb = (...args) => command(...args, '--workspace', workspace);
  // A script, so that it runs in a guest of any architecture. Random bytes do not compress.
  const rebuild = () =>
    writeFileSync(
      join(folder, 'large'),
      Buffer.concat([Buffer.from('#!/bin/sh\nexec sleep "$1"\n'), randomBytes(BINARY_BYTES)]),
    );
  const coldStart = async () => {
    await bed.destroy();
    rebuild();
    return timed(async () => {
      await tb('prepare', '--profile', profile, '--ssh-port', 'auto');
      await tb('start', '--no-snapshot', '--no-cache');
    });
  };
  const deploy = () => {
    rebuild();
    return timed(() => tb('deploy'));
  };
  try {
    writeFileSync(profile, PROFILE);
    rebuild();
    // This builds the image, if the cache lacks it.
    await tb('prepare', '--profile', profile);
    const figure = {
      name: 'deploy, a binary of 54 MB',
      against: 'prepare and a cold start',
      target: { atMost: 1 },
    };
    return [await compare(runs, figure, deploy, coldStart)];
  } finally {
    await bed.destroy();
    rmSync(folder, { recursive: true, force: true });
  }
}
