import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import * as tar from 'tar';
import { expect } from 'vitest';
import { processesOf } from '../../src/machines/guests/processes.js';
import { listProcesses } from '../../src/util/processes.js';
import { shuffled } from '../../src/util/random.js';
import { Testbed } from '../../src/index.js';
import { SocketFolder } from '../../src/machines/workspace/socket-folder.js';
import { put } from './bare-host.js';
import { IDLE_PROFILE } from './beds.js';
import { cliFor } from './cli.js';

export const FLAGS = ['--profile', IDLE_PROFILE, '--replicas', 1, '--ssh-port', 'auto'];
const DATA = '/var/lib/idle/replica-1';
const BALLAST_BYTES = 300_000;

/** Faults that can be seen in the guest, as words of the command line. */
const FAULTS = [
  ['isolate', 1],
  ['crash', 1],
  ['pause', 1, '--process'],
];
const SHOW_FAULTS = `read -r flags </sys/class/net/cluster0/flags; [ $((flags & 1)) = 1 ] || echo isolate 1
  read -r pid </sys/fs/cgroup/testbed-service/cgroup.procs || { echo crash 1; exit; }
  read -r _ _ state _ </proc/$pid/stat; [ "$state" != T ] || echo pause 1 --process`;

const soon = (read) => expect.poll(read, { timeout: 120_000, interval: 50 });

/**
 * One round for each kind of command. Each signals its command, writes at once, runs what a user
 * would run next, and checks that the writes from before and after the signal are both there.
 */
export function killRounds({ folder, bed, files, tb }, killer) {
  const replica = bed.guest(1);
  const shell = async (line, options?) => (await replica.exec(line, options)).stdout.trim();
  const archive = join(folder, 'import.tar.gz');
  const ballast = join(folder, 'replica-1', 'ballast');
  mkdirSync(join(folder, 'replica-1'));
  put(join(folder, 'replica-1', 'mark'), 'imported\n');
  put(ballast, randomBytes(BALLAST_BYTES));
  tar.c({ cwd: folder, file: archive, gzip: true, sync: true }, ['replica-1']);

  /** What the file `mark` holds, and whether the write after the last signal was acknowledged. */
  let marks = 0;
  let acknowledged = false;
  const late = () => `${DATA}/late-${marks}`;
  const tryWrite = (timeout) =>
    shell(`echo late > ${late()} && sync -f ${DATA}`, { timeout }).then(
      () => (acknowledged = true),
      () => false,
    );

  /** `others` are the further states that the command, had it ended, may leave. Sets the next mark. */
  const expectData = async (...others) => {
    const [state, written] = (
      await shell(`cd ${DATA}; read -r mark <mark; size=0; [ ! -e ballast ] || size=$(wc -c <ballast)
        read -r late <${late()}; echo "$mark $size/$late"
        rm -f ballast late-*; echo ${marks + 1} > mark && sync -f .`)
    ).split('/');
    expect([`${marks} 0`, ...others]).toContain(state);
    if (acknowledged) expect(written).toBe('late');
    marks = marks + 1;
    acknowledged = false;
  };
  const expectTrueStatus = async () => {
    const sockets = SocketFolder.of(files).path;
    const reported = async () => (await bed.status()).guests.flatMap(({ pid }) => pid ?? []).sort();
    const actual = () =>
      listProcesses()
        .filter(({ command }) => command.includes('qemu-system') && command.includes(sockets))
        .map(({ pid }) => pid)
        .sort();
    // A supervisor that outlived the command may still be launching or stopping guests.
    await soon(async () => isDeepStrictEqual(await reported(), actual())).toBe(true);
  };
  const faultsInGuest = async () => (await shell(SHOW_FAULTS)).split('\n').filter(Boolean);
  const listedFaults = async () => (await bed.fault.list()).map(({ description }) => description);
  const expectTrueFaultsAndHeal = async () => {
    const difference = async () => {
      const listed = await listedFaults();
      const seen = await faultsInGuest();
      return isDeepStrictEqual(listed, seen) ? undefined : { listed, seen };
    };
    await soon(difference).toBeUndefined();
    await bed.fault.heal();
    expect([await listedFaults(), await faultsInGuest()]).toEqual([[], []]);
  };
  const stopped = async () => {
    await bed.stop();
    expect(processesOf(files)).toEqual({ guests: new Map(), supervisors: [] });
  };

  /** The guests may be off, paused or booting, and then the write is not acknowledged. */
  const killThenTry = async ({ kind, random }, words) => {
    await killer.interrupt(kind, random, (options) => tb(words, options));
    await tryWrite('3s');
  };
  const killThenWrite = async ({ kind, random }, words, more?, run = tb) => {
    await killer.interrupt(kind, random, (options) => run(words, { ...options, ...more }));
    await soon(() => tryWrite('2m')).toBe(true);
  };
  const pick = (items, { random }) => shuffled(items, random)[0];
  const elsewhere = join(folder, 'other');
  const goBack = async (round, words, state) => {
    await killThenTry(round, words);
    await expectTrueStatus();
    await bed.start();
    await expectData(state);
  };

  const rounds = {
    async prepare(round) {
      if (round.random() < 0.5) {
        await killThenWrite(round, ['prepare', ...FLAGS], {}, cliFor(elsewhere));
        const settings = { profile: IDLE_PROFILE, replicas: 1, sshPort: 'auto' };
        const other = await Testbed.prepare({ workspace: elsewhere, ...settings });
        expect(await other.destroy()).toEqual([]);
      } else {
        await killThenWrite(round, ['prepare', pick(['--uplink', '--no-uplink'], round)]);
        await Testbed.prepare({ workspace: bed.workspace, uplink: false });
      }
      await expectData();
    },
    async image(round) {
      const cache = join(folder, 'cache');
      const other = cliFor(elsewhere);
      const env = { ALLOCDB_TESTBED_CACHE: cache };
      await killThenWrite(round, ['prepare', ...FLAGS], { env }, other);
      await other.ok(['prepare', ...FLAGS], { env });
      expect(await other.ok(['destroy'], { env })).toBe('qemu testbed destroyed');
      const images = readdirSync(join(cache, 'images'));
      expect(images.filter((name) => name.startsWith('lean-'))).toHaveLength(1);
      rmSync(cache, { recursive: true, maxRetries: 5 });
      await expectData();
    },
    async start(round) {
      await bed.stop({ timeout: 0 });
      await killThenTry(round, ['start']);
      await expectTrueStatus();
      if (round.random() < 0.5) await stopped();
      await bed.start();
      await expectData();
    },
    async stop(round) {
      await killThenTry(round, ['stop']);
      await expectTrueStatus();
      if (round.random() < 0.5) await stopped();
      await bed.start();
      await expectData();
    },
    async save(round) {
      await killThenTry(round, ['snapshot', 'save', 'cut']);
      // This waits its turn behind the save, and fails unless the guests run.
      await bed.start();
      await expectData();
      if (!(await bed.snapshot.list()).some(({ name }) => name === 'cut')) return;
      await bed.snapshot.restore('cut');
      await bed.snapshot.delete('cut');
      marks--;
      await expectData();
    },
    restore: (round) => goBack(round, ['snapshot', 'restore', 'base'], 'base 0'),
    reset: (round) => goBack(round, ['reset'], '0'),
    async import(round) {
      const input = readFileSync(archive);
      await killThenWrite(round, ['control', '--', 'import-replica', 1], { input });
      await expectData(`imported ${BALLAST_BYTES}`);
      await soon(faultsInGuest).toEqual([]);
    },
    async cp(round) {
      // The write that follows goes to the very file that the copy was to replace.
      await killThenWrite(round, ['cp', ballast, `1:${late()}`]);
      await expectData();
    },
    async fault(round) {
      await killThenWrite(round, ['fault', ...pick(FAULTS, round)]);
      await expectTrueFaultsAndHeal();
      await expectData();
    },
    async 'fault-for'(round) {
      await killThenWrite(round, ['fault', ...pick(FAULTS, round), '--for', '200ms']);
      await soon(listedFaults).toEqual([]);
      await soon(faultsInGuest).toEqual([]);
      await expectData();
    },
    async heal(round) {
      const [kind, target, process] = pick(FAULTS, round);
      await bed.fault.inject({ kind, target, ...(process && { process: true }) });
      await killThenWrite(round, ['fault', 'heal']);
      await expectTrueFaultsAndHeal();
      await expectData();
    },
    async verb(round) {
      await killThenWrite(round, ['control', '--', pick(['isolate', 'crash'], round), 1]);
      // A verb that has been sent runs to its end, and only then is there something to compare.
      const running = "grep -lsE 'qemu-contro[l]|guest.rela[y]' /proc/[0-9]*/cmdline || :";
      await soon(async () => (await bed.control.exec(running)).stdout).toBe('');
      await expectTrueFaultsAndHeal();
      await expectData();
    },
  };

  return {
    rounds,
    async setUp() {
      await tb.ok(['up', ...FLAGS]);
      await shell(`echo base > ${DATA}/mark && sync -f ${DATA}`);
      await bed.snapshot.save('base');
      await expectData('base 0');
    },
    async finish() {
      await expectData();
      await bed.snapshot.restore('base');
      expect(await shell(`cat ${DATA}/mark`)).toBe('base');
      await stopped();
    },
  };
}
