import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { sha256 } from '../../src/util/digests.js';
import { cacheFolder, packageFile } from '../../src/util/locations.js';

/** Beside the product's cache and not in it, since that is the user's own and this is root's. */
const CACHE = `${cacheFolder()}-hosts`;

const script = (name) => packageFile('test', name);
const read = (name) => readFileSync(script(name), 'utf8');
const run = execa({ stdio: 'inherit', cwd: packageFile() });

/** For each host: its release of Debian, and where its QEMU comes from if not from there. */
const HOSTS = {
  'qemu-10': ['trixie'],
  'qemu-11': ['trixie', 'trixie-backports'],
};

const BACKPORTED = [
  'openssh-server',
  'openssh-sftp-server',
  'openssh-client',
  'linux-image-cloud-amd64',
];

const IMAGES = {
  // As on Ubuntu 22.04 for arm64, /dev/console is not the serial port.
  mac: { suite: 'trixie', env: { IMAGE_ARCH: 'arm64', IMAGE_CONSOLE: 'tty1' } },
  ubuntu: {
    suite: 'trixie',
    env: { IMAGE_PACKAGES: 'systemd-resolved', IMAGE_SETUP: read('hosts/images/like-ubuntu.sh') },
  },
  newest: {
    suite: 'trixie',
    env: {
      IMAGE_PACKAGES:
        'systemd-resolved,sudo-rs,rust-coreutils,' +
        BACKPORTED.map((name) => `${name}/trixie-backports`).join(','),
      IMAGE_SETUP: read('hosts/images/like-ubuntu.sh') + read('hosts/images/newest.sh'),
    },
  },
};

/** Makes a host unless it is cached, and returns a function that runs a command in it. */
export async function obtainHost(name) {
  const recipe = [HOSTS[name], read('hosts/make-root.sh')];
  const root = await cached(name, recipe, (folder) =>
    run('sh', [script('hosts/make-root.sh'), folder, ...HOSTS[name]]),
  );
  return (command, env = {}) => run('sh', [script('hosts/enter.sh'), root, ...command], { env });
}

/** Builds a cloud image unless it is cached, and returns the folder that build-image.sh filled. */
export function obtainImage(name) {
  const { suite, env } = IMAGES[name];
  return cached(`image-${name}`, [suite, env, read('cloud/build-image.sh')], async (folder) => {
    const inHost = await obtainHost('qemu-11');
    const { stdout: mirror } = await execa('sh', [script('hosts/mirror.sh')]);
    const emulated = env.IMAGE_ARCH === 'arm64' ? ['sh', script('cloud/with-aarch64.sh')] : [];
    const sources = [suite, `${suite}-backports`].map((name) => `deb ${mirror} ${name} main`);
    await inHost(
      [...emulated, 'sh', script('cloud/build-image.sh'), folder, suite, ...sources],
      env,
    );
  });
}

async function cached(name, recipe, make) {
  const folder = join(CACHE, name);
  const stamp = join(CACHE, `${name}.recipe`);
  const digest = sha256(JSON.stringify(recipe));
  if (existsSync(folder) && existsSync(stamp) && readFileSync(stamp, 'utf8') === digest)
    return folder;
  mkdirSync(CACHE, { recursive: true });
  rmSync(stamp, { force: true });
  await run('rm', ['-rf', '--one-file-system', folder]);
  await make(folder);
  writeFileSync(stamp, digest);
  return folder;
}
