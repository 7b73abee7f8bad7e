import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import * as tar from 'tar';
import { expect, test } from 'vitest';
import { listProcesses, signalProcess } from '../../src/host/processes.js';
import { seededRandom, shuffled } from '../../src/host/random.js';
import { processesOf } from '../../src/guests/running.js';
import { SocketFolder } from '../../src/workspace/socket-folder.js';
import { put } from '../support/bare-host.js';
import { asRoot, eventually, IDLE_PROFILE, ownBed } from '../support/beds.js';
import { cliFor } from '../support/cli.js';

/** `npm run test:kills` makes it 200. A failure names its round, which KILL_SEED brings back. */
const KILLS = Number(process.env.KILLS ?? 7);
const SEED = Number(process.env.KILL_SEED ?? 1);
const DATA = '/var/lib/idle/replica-1';
/** The first rounds take each once. After that, those that need no boot come up more often. */
const WEIGHTS = { prepare: 12, save: 10, restore: 10, import: 10, start: 3, stop: 3, image: 1 };

test(
  `${KILLS} kills at random moments need no cleaning up, and lose no data`,
  { timeout: 300_000 + KILLS * 60_000 },
  async () => {
    const { folder, bed, files, tb } = ownBed();
    const flags = ['--profile', IDLE_PROFILE, '--replicas', 1, '--ssh-port', 'auto'];
    const random = seededRandom(SEED);
    const pick = (items) => shuffled(items, random)[0];
    const durations = {
      prepare: 700,
      image: 15_000,
      start: 10_000,
      stop: 3000,
      save: 1500,
      restore: 2000,
      import: 1500,
    };
    let round = '';

    /** Signals the command, or its children too as a terminal does, and now and then kills the supervisor as well. */
    const interrupt = async (name, run) => {
      const [signal, group, supervisorToo] = [
        pick(['SIGINT', 'SIGTERM', 'SIGKILL']),
        random() < 0.5,
        random() < 0.3,
      ];
      const after = Math.round(random() * durations[name]);
      round += `: ${name}, ${signal} after ${after} ms${group ? ' to the group' : ''}${supervisorToo ? ', and the supervisor' : ''}`;
      const child = run({ detached: true });
      const timer = setTimeout(() => {
        signalProcess(group ? -child.pid : child.pid, signal);
        if (supervisorToo)
          for (const pid of processesOf(files).supervisors) signalProcess(pid, 'SIGKILL');
      }, after);
      const { stderr } = await child;
      clearTimeout(timer);
      expect(stderr).not.toContain('This is a bug');
    };
    const mark = () => asRoot(bed.guest(1), `cat ${DATA}/mark`);
    const setMark = (value) =>
      asRoot(bed.guest(1), `echo ${value} > ${DATA}/mark; sync -f ${DATA}`);
    const expectTruth = async () => {
      const reported = async () =>
        (await bed.status()).guests.flatMap(({ pid }) => pid ?? []).sort();
      const actual = () =>
        listProcesses()
          .filter(({ command }) => command.includes('qemu-system') && command.includes(sockets))
          .map(({ pid }) => pid)
          .sort();
      const sockets = SocketFolder.of(files).path;
      // A supervisor that outlived the command may still be launching or stopping guests.
      await eventually(async () => isDeepStrictEqual(await reported(), actual())).toBe(true);
    };
    const stopped = async () => {
      await tb.ok(['stop']);
      expect(processesOf(files)).toEqual({ guests: new Map(), supervisors: [] });
    };
    const prepareElsewhere = async (name, env) => {
      const other = cliFor(join(folder, 'other'));
      await interrupt(name, (options) => other(['prepare', ...flags], { ...options, env }));
      await other.ok(['prepare', ...flags], { env });
      expect(await other.ok(['destroy'], { env })).toBe('qemu testbed destroyed');
    };

    const rounds = {
      prepare: async () => {
        if (random() < 0.5) return prepareElsewhere('prepare', {});
        await interrupt('prepare', (options) =>
          tb(['prepare', pick(['--uplink', '--no-uplink'])], options),
        );
        await tb.ok(['prepare', '--no-uplink']);
      },
      image: async () => {
        const cache = join(folder, 'cache');
        await prepareElsewhere('image', { ALLOCDB_TESTBED_CACHE: cache });
        expect(
          readdirSync(join(cache, 'images')).filter((name) => name.startsWith('lean-')),
        ).toHaveLength(1);
        rmSync(cache, { recursive: true, maxRetries: 5 });
      },
      start: async () => {
        await bed.stop({ timeout: 0 });
        await interrupt('start', (options) => tb(['start'], options));
        await expectTruth();
        if (random() < 0.5) await stopped();
        await tb.ok(['start']);
      },
      stop: async () => {
        await interrupt('stop', (options) => tb(['stop'], options));
        await expectTruth();
        if (random() < 0.5) await stopped();
        await tb.ok(['start']);
      },
      save: async (value) => {
        await interrupt('save', (options) => tb(['snapshot', 'save', 'cut'], options));
        // This waits its turn behind the save, and fails unless the guests run.
        await tb.ok(['start']);
        expect(await mark()).toBe(value);
        if (!(await bed.snapshot.list()).some(({ name }) => name === 'cut')) return;
        await bed.snapshot.restore('cut');
        await bed.snapshot.delete('cut');
      },
      restore: async (value) => {
        await interrupt('restore', (options) => tb(['snapshot', 'restore', 'base'], options));
        await expectTruth();
        await tb.ok(['start']);
        expect([value, 'base']).toContain(await mark());
        await setMark(value);
      },
      import: async (value) => {
        const file = join(folder, 'import.tar.gz');
        await interrupt('import', (options) =>
          tb(['control', '--', 'import-replica', 1], { ...options, input: readFileSync(file) }),
        );
        // An archive that was sent whole may still be on its way through the control guest.
        await eventually(() =>
          asRoot(bed.control, "grep -ls 'impor[t]' /proc/[0-9]*/cmdline || :"),
        ).toBe('');
        // On the replica, the import holds this lock until it has ended, one way or the other.
        const state = await asRoot(
          bed.guest(1),
          `flock /run/testbed/import.lock sh -c 'cd ${DATA}; cat mark; cat ballast 2>/dev/null | wc -c'`,
        );
        expect([`${value}\n0`, 'imported\n300000']).toContain(state);
        await asRoot(bed.guest(1), `rm -f ${DATA}/ballast`);
        await setMark(value);
      },
    };

    mkdirSync(join(folder, 'replica-1'));
    put(join(folder, 'replica-1', 'mark'), 'imported\n');
    put(join(folder, 'replica-1', 'ballast'), randomBytes(300_000));
    tar.c({ cwd: folder, file: join(folder, 'import.tar.gz'), gzip: true, sync: true }, [
      'replica-1',
    ]);
    await tb.ok(['up', ...flags, '--no-snapshot']);
    await setMark('base');
    await bed.snapshot.save('base');

    const weighted = Object.entries(WEIGHTS).flatMap(([name, weight]) => Array(weight).fill(name));
    for (let count = 0; count < KILLS; count++) {
      const value = `round-${count}`;
      round = `Round ${count} of seed ${SEED}`;
      try {
        await setMark(value);
        await rounds[Object.keys(WEIGHTS)[count] ?? pick(weighted)](value);
        expect(await mark()).toBe(value);
      } catch (error) {
        throw new Error(round, { cause: error });
      }
    }
    await bed.snapshot.restore('base');
    expect(await mark()).toBe('base');
    await stopped();
  },
);
