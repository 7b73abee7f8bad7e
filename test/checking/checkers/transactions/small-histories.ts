import { pairEvents } from '../../../../src/checking/history/pair.js';
import { between, pick, seededRandom, shuffled } from '../../../../src/util/random.js';
import { LEVELS } from '../../../../src/checking/checkers/transactions/anomalies.js';
import { simulateDatabase } from './database.js';

/**
 * A history of a few transactions, near the line between valid and invalid: a database's own at
 * some level, in which some reads and outcomes may then be changed.
 */
export function smallHistory(model, seed, most = 7) {
  const random = seededRandom(seed);
  const operations = pairEvents(
    simulateDatabase({
      model,
      seed,
      level: pick(LEVELS, random),
      transactions: between(3, most, random),
      clients: between(1, 4, random),
      keys: between(1, 4, random),
      timeouts: pick([0, 0.3], random),
      lag: between(0, 3, random),
    }),
  );
  const steps = operations.flatMap(({ input }) => input);
  const acknowledged = operations.filter(({ outcome }) => outcome === 'ok');
  const reads = acknowledged.flatMap(({ output }) => output).filter(([f]) => f === 'r');
  for (const read of shuffled(reads, random).slice(0, pick([0, 1, 1, 2, 3], random))) {
    const written = steps.flatMap(([f, key, value]) => (f !== 'r' && key === read[1] ? value : []));
    read[2] =
      model === 'list-append'
        ? changedList(read[2] ?? [], written, random)
        : pick([null, ...written], random);
  }
  for (const operation of operations) {
    if (operation.outcome === 'fail' && random() < 0.5) operation.outcome = 'unknown';
    if (operation.outcome === 'ok' && random() < 0.02) operation.outcome = 'fail';
  }
  return operations;
}

function changedList(list, written, random) {
  const dice = random();
  if (dice < 0.7) return list.slice(0, between(0, list.length, random));
  if (dice < 0.8) return list.toSpliced(between(0, list.length, random), 1);
  if (dice < 0.85) return shuffled(list, random);
  return [...list, pick([...written, ...written, 99], random)];
}

/**
 * Register transactions that read some keys and blindly write others, with reads chosen at random.
 * Few of these show their fault without a search.
 */
export function tangledHistory(seed, most = 7) {
  const random = seededRandom(seed);
  const keys = Array.from({ length: between(2, 4, random) }, (_, key) => key);
  const count = between(4, most, random);
  const writes = Array.from({ length: count }, () => keys.filter(() => random() < 0.45));
  const events = writes.flatMap((own, process) => {
    const writersOf = (key) =>
      [...writes.keys()].filter((w) => w < process && writes[w].includes(key));
    const value = [
      ...keys
        .filter((key) => writersOf(key).length > 0 && random() < (own.includes(key) ? 0.15 : 0.7))
        .map((key) => ['r', key, pick(writersOf(key), random)]),
      ...own.map((key) => ['w', key, process]),
    ];
    const time = process + 4 * random();
    return [
      { process, type: 'invoke', f: 'txn', value, time },
      { process, type: 'ok', f: 'txn', value, time: time + 8 * random() },
    ];
  });
  return pairEvents(events.sort((a, b) => a.time - b.time));
}
