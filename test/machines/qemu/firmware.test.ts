import {
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  truncateSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { readRange } from '../../../src/util/files.js';
import { ensureVars, findFirmware } from '../../../src/machines/qemu/firmware.js';
import { bareHost, put, refusal } from '../../support/bare-host.js';
import { tinyQcow2 } from '../../support/qcow2.js';

const MiB = 2 ** 20;
const PC_2M = [1966080, 131072];
const PC_4M = [3653632, 540672];
const ARM = [64 * MiB, 64 * MiB];

/** A file system with no firmware but what `pair` and `describe` put there. */
function system() {
  const host = bareHost();
  const root = join(host.folder, 'root');
  const flash = (name, bytes) => {
    const path = join(root, name);
    if (name.endsWith('.qcow2')) return { path: put(path, tinyQcow2(bytes)), format: 'qcow2' };
    truncateSync(put(path, 'flash'), bytes);
    return { path, format: 'raw' };
  };
  const pair = (folder, code, vars, sizes = PC_4M) => ({
    code: flash(join(folder, code), sizes[0]),
    vars: flash(join(folder, vars), sizes[1]),
  });
  const described = (name, { features = [], machine = 'pc-q35-*', mapping = {} } = {}) => {
    const firmware = pair(join('odd', name), 'code', 'vars');
    const descriptor = {
      'interface-types': ['uefi'],
      mapping: {
        device: 'flash',
        executable: { filename: firmware.code.path, format: 'raw' },
        'nvram-template': { filename: firmware.vars.path, format: 'raw' },
        ...mapping,
      },
      targets: [{ architecture: 'x86_64', machines: [machine] }],
      features,
    };
    put(join(root, name), JSON.stringify(descriptor));
    return firmware;
  };
  return { ...host, root, pair, described, find: (arch = 'x86_64') => findFirmware(arch, root) };
}

describe('findFirmware', () => {
  test.each([
    ['x86_64', 'usr/share/OVMF', 'OVMF_CODE_4M.fd', 'OVMF_VARS_4M.fd', PC_4M],
    ['x86_64', 'usr/share/edk2/x64', 'OVMF_CODE.4m.fd', 'OVMF_VARS.4m.fd', PC_4M],
    ['x86_64', 'usr/share/edk2/ovmf', 'OVMF_CODE_4M.qcow2', 'OVMF_VARS_4M.qcow2', PC_4M],
    ['x86_64', 'usr/share/edk2/ovmf', 'OVMF_CODE.fd', 'OVMF_VARS.fd', PC_2M],
    ['x86_64', 'usr/local/share/qemu', 'edk2-x86_64-code.fd', 'edk2-i386-vars.fd', PC_4M],
    ['aarch64', 'usr/share/AAVMF', 'AAVMF_CODE.fd', 'AAVMF_VARS.fd', ARM],
    ['aarch64', 'opt/homebrew/share/qemu', 'edk2-aarch64-code.fd', 'edk2-arm-vars.fd', ARM],
  ])('finds %s in /%s: %s', async (arch, ...files) => {
    const { pair, find } = system();
    expect(await find(arch)).toBeUndefined();
    const firmware = pair(...files);
    expect(await find(arch)).toEqual(firmware);
    expect(await find(arch === 'x86_64' ? 'aarch64' : 'x86_64')).toBeUndefined();
  });

  test("takes Homebrew's newest folder, or that of the QEMU in use", async () => {
    const { root, bin, standIn, pair, find } = system();
    const keg = (version) => `opt/homebrew/Cellar/qemu/${version}`;
    const [older, newer] = ['9.2.3', '10.0.2_1'].map((version) =>
      pair(`${keg(version)}/share/qemu`, 'edk2-x86_64-code.fd', 'edk2-i386-vars.fd'),
    );
    expect(await find()).toEqual(newer);
    standIn('qemu-system-x86_64');
    const real = put(join(root, keg('9.2.3'), 'bin/qemu-system-x86_64'), '');
    renameSync(join(bin, 'qemu-system-x86_64'), real);
    symlinkSync(real, join(bin, 'qemu-system-x86_64'));
    expect(await find()).toEqual(older);
  });

  test('prefers QEMU_SHARE_DIR to descriptors, and descriptors to known places', async () => {
    const { root, pair, described, find } = system();
    vi.stubEnv('QEMU_SHARE_DIR', join(root, 'a,b c'));
    pair('usr/share/OVMF', 'OVMF_CODE_4M.fd', 'OVMF_VARS_4M.fd');
    const plain = described('usr/share/qemu/firmware/60.json');
    expect(await find()).toEqual(plain);
    const own = pair('a,b c', 'OVMF_CODE.fd', 'OVMF_VARS.fd', PC_2M);
    expect(await find()).toEqual(own);
  });

  test('passes over descriptors that are special, stale or broken', async () => {
    const { root, described, find } = system();
    const features = ['requires-smm', 'secure-boot', 'enrolled-keys', 'amd-sev-snp', 'intel-tdx'];
    [
      ...features.map((feature) => ({ features: [feature] })),
      { machine: 'microvm' },
      { mapping: { device: 'memory' } },
      { mapping: { mode: 'stateless', 'nvram-template': undefined } },
      { mapping: { executable: { filename: join(root, 'gone') } } },
    ].forEach((how, index) => described(`usr/share/qemu/firmware/1${index}.json`, how));
    put(join(root, 'usr/share/qemu/firmware/20.json'), '{');
    const plain = described('usr/share/qemu/firmware/60.json', { features: ['amd-sev'] });
    expect(await find()).toEqual(plain);
  });

  test("lets /etc hide and replace the distribution's descriptors", async () => {
    const { root, described, find } = system();
    for (const name of ['10', '20']) described(`usr/share/qemu/firmware/${name}.json`);
    put(join(root, 'etc/qemu/firmware/10.json'), '');
    const own = described('etc/qemu/firmware/20.json');
    expect(await find()).toEqual(own);
  });

  test('refuses 4M code beside 2M variables by name, unless there is a matching pair', async () => {
    const { pair, find } = system();
    pair('usr/share/OVMF', 'OVMF_CODE_4M.fd', 'OVMF_VARS.fd', [PC_4M[0], PC_2M[1]]);
    await expect(find()).rejects.toThrow(refusal('prerequisite', /OVMF_CODE_4M.fd.*OVMF_VARS.fd/));
    const matching = pair('usr/share/OVMF', 'OVMF_CODE.fd', 'OVMF_VARS.fd', PC_2M);
    expect(await find()).toEqual(matching);
  });

  test('pads short aarch64 code into the cache, and its variables for each guest', async () => {
    const { folder, cache, pair, find } = system();
    const short = pair('usr/share/edk2/aarch64', 'QEMU_EFI.fd', 'QEMU_VARS.fd', [2 * MiB, 786432]);
    const firmware = await find('aarch64');
    expect(dirname(firmware.code.path)).toBe(join(cache, 'firmware'));
    await ensureVars(firmware, join(folder, 'vars.fd'));
    for (const path of [firmware.code.path, join(folder, 'vars.fd')]) {
      expect(statSync(path).size).toBe(64 * MiB);
      expect(statSync(path).blocks * 512).toBeLessThan(8 * MiB);
      expect(String(await readRange(path, 0, 6))).toBe('flash\0');
    }
    expect(statSync(short.code.path).size).toBe(2 * MiB);
  });
});

describe('ensureVars', () => {
  test('keeps what a guest wrote, until the firmware no longer fits it', async () => {
    const { folder, pair } = system();
    const path = join(folder, 'new folder', 'vars.fd');
    const small = pair('a', 'code', 'vars', PC_2M);
    const large = pair('b', 'code', 'vars');
    await ensureVars(small, path);
    expect(readFileSync(path).equals(readFileSync(small.vars.path))).toBe(true);
    expect(statSync(path).mode & 0o777).toBe(0o600);
    put(path, Buffer.alloc(PC_2M[1], 'guest'));
    await ensureVars(small, path);
    expect(String(await readRange(path, 0, 5))).toBe('guest');
    await ensureVars(large, path);
    expect(readFileSync(path).equals(readFileSync(large.vars.path))).toBe(true);
  });

  test('converts qcow2 to raw, and leaves nothing if that fails', async () => {
    const { folder, pair, standIn } = system();
    const firmware = pair('a', 'code.qcow2', 'vars.qcow2');
    const path = join(folder, 'guest', 'vars.fd');
    standIn('qemu-img', 'exit 1');
    await expect(ensureVars(firmware, path)).rejects.toThrow(refusal('host', 'qemu-img failed'));
    expect(readdirSync(dirname(path))).toEqual([]);
    const calls = standIn('qemu-img', 'printf converted > "$7"');
    await ensureVars(firmware, path);
    expect(calls()[1].slice(0, 6)).toEqual([
      'convert',
      '-f',
      'qcow2',
      '-O',
      'raw',
      firmware.vars.path,
    ]);
    expect([String(await readRange(path, 0, 9)), statSync(path).size]).toEqual([
      'converted',
      PC_4M[1],
    ]);
  });
});
