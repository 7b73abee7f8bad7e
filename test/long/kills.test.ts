import { expect, onTestFinished, test } from 'vitest';
import { seededRandom, shuffled } from '../../src/util/random.js';
import { ownBed } from '../support/beds.js';
import { cli } from '../support/cli.js';
import { killRounds } from '../support/kill-rounds.js';
import { Killer } from '../support/killer.js';

/** For each kind of round: how many of 200 kills it gets, and a first guess at its command's milliseconds. */
const KINDS = {
  prepare: [28, 400],
  save: [12, 1000],
  restore: [12, 1200],
  import: [22, 1500],
  start: [5, 5000],
  stop: [6, 2000],
  image: [1, 12_000],
  reset: [10, 1200],
  cp: [26, 400],
  fault: [26, 300],
  'fault-for': [20, 300],
  heal: [22, 300],
  verb: [10, 500],
};
const NAMES = Object.keys(KINDS);

/** Kills for each seed. `npm run test:kills` makes it 200, for five seeds. */
const KILLS = Number(process.env.KILLS ?? NAMES.length);
/** One seed, or a list such as 1,2,3. A failure names its round and its seed. */
const SEEDS = (process.env.KILL_SEED ?? '1').split(',').map(Number);

/** Each kind once, then the rest of its share in random order, as often as it takes. */
function deal(seed) {
  const random = seededRandom(seed);
  const rest = NAMES.flatMap((kind) => Array(KINDS[kind][0] - 1).fill(kind));
  const kinds = [];
  while (kinds.length < KILLS) kinds.push(...NAMES, ...shuffled(rest, random));
  return kinds.slice(0, KILLS);
}

const TOTAL = KILLS * SEEDS.length;

test(
  `${TOTAL} kills at random moments need no cleaning up, and lose no data`,
  { timeout: 300_000 + TOTAL * 60_000 },
  async () => {
    const own = ownBed();
    const began = performance.now();
    await cli(['--version']);
    const guesses = Object.fromEntries(NAMES.map((kind) => [kind, KINDS[kind][1]]));
    const killer = new Killer(own.files, { ...guesses, launch: performance.now() - began });
    const { rounds, setUp, finish } = killRounds(own, killer);
    onTestFinished(() => void process.stdout.write(`${killer.summary()}\n`));
    const play = async (kind, random, name) => {
      const started = performance.now();
      try {
        await rounds[kind]({ kind, random });
      } catch (error) {
        throw new Error(`${name}: ${killer.last}`, { cause: error });
      }
      killer.spent(kind, performance.now() - started);
    };

    await setUp();
    // A short test makes do with the guesses, which each miss corrects.
    killer.measuring = TOTAL >= 200;
    for (const kind of killer.measuring ? NAMES : []) await play(kind, seededRandom(0), 'Timing');
    killer.measuring = false;

    for (const seed of SEEDS) {
      for (const [index, kind] of deal(seed).entries()) {
        // Numbers of its own, so that a round is the same however many signals missed before it.
        const random = seededRandom(seed * 1_000_000 + index);
        do await play(kind, random, `Round ${index} of seed ${seed}`);
        while (!killer.hit);
      }
      process.stdout.write(`Seed ${seed} passed: ${killer.total} kills so far\n`);
    }
    await finish();
    expect(killer.total).toBe(TOTAL);
  },
);
