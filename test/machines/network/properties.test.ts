import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { switchWithGuests, until } from './bed.js';
import { BROADCAST, chunked, frameOf, numberOf, onWire, range } from './wire.js';

const SEEDED = { seed: 3, numRuns: 40 };
const IDS = range(4);
const LAST = 1e6;
const LINKS = IDS.flatMap((from) => IDS.filter((to) => to !== from).map((to) => ({ from, to })));

const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 8 }), fc.integer({ min: 9, max: 5000 })), {
  minLength: 1,
});
const traffic = fc
  .array(
    fc.record({
      from: fc.constantFrom(...IDS),
      to: fc.constantFrom(...IDS, BROADCAST),
      size: fc.integer({ min: 18, max: 1514 }),
    }),
    { maxLength: 60, size: 'max' },
  )
  .map((all) =>
    all.map((each, n) => ({ ...each, frame: frameOf(each.from, each.to, n, each.size) })),
  );

/** Sends the traffic through a real switch, all guests at once. Gives what crossed each link. */
async function run(sent, sizes, rules) {
  const { hub, guests, untilEntered } = await switchWithGuests(IDS.length);
  hub.setRules(rules);
  const sendAll = async ({ socket }, id) => {
    const own = sent.filter(({ from }) => from === id).map(({ frame }) => frame);
    for (const chunk of chunked(onWire(own), sizes)) {
      socket.write(chunk);
      await nextTurn(); // So that the switch reads this piece by itself.
    }
  };
  await Promise.all(guests.map(sendAll));
  await untilEntered(sent.length);
  hub.setRules([]);
  guests.forEach((guest, id) => guest.send(frameOf(id, BROADCAST, LAST)));
  const isLast = (frame) => numberOf(frame) === LAST;
  await until(() => guests.every(({ frames }) => frames.filter(isLast).length === IDS.length - 1));
  hub.close();
  const isFrom = (frame, id) => frame.compare(frameOf(id, id), 6, 12, 6, 12) === 0;
  return LINKS.map(({ from, to }) =>
    guests[to].frames.filter((frame) => isFrom(frame, from) && !isLast(frame)).map(hex),
  );
}

const hex = (frame) => frame.toString('hex');

const meantFor = (link, sent) =>
  sent
    .filter(({ from, to }) => from === link.from && (to === link.to || to === BROADCAST))
    .map(({ frame }) => hex(frame));

test('with no rules, every frame arrives once and in order, however it is chunked', async () => {
  const property = fc.asyncProperty(traffic, cuts, async (sent, sizes) => {
    expect(await run(sent, sizes, [])).toEqual(LINKS.map((link) => meantFor(link, sent)));
  });
  await fc.assert(property, SEEDED);
});

test('no frame crosses a partition, and every other link is whole', async () => {
  const property = fc.asyncProperty(traffic, cuts, fc.subarray(LINKS), async (sent, sizes, cut) => {
    const rules = [
      ...LINKS.map((link) => ({ ...link, effect: { kind: 'delay', delayMs: 2, jitterMs: 2 } })),
      ...cut.map((link) => ({ ...link, effect: { kind: 'drop' } })),
    ].map((rule) => ({ ...rule, seed: 1 }));
    const expected = LINKS.map((link) => (cut.includes(link) ? [] : meantFor(link, sent)));
    expect(await run(sent, sizes, rules)).toEqual(expected);
  });
  await fc.assert(property, SEEDED);
});

test('the same seed and frames give the same losses, copies and flipped bits', async () => {
  let harmed = 0;
  const property = fc.asyncProperty(traffic, cuts, fc.nat(), async (sent, sizes, seed) => {
    const rules = LINKS.flatMap((link) =>
      ['loss', 'duplicate', 'corrupt'].map((kind) => ({
        ...link,
        effect: { kind, share: 0.3 },
        seed,
      })),
    );
    const first = await run(sent, [Infinity], rules);
    expect(await run(sent, sizes, rules.toReversed())).toEqual(first);
    if (LINKS.some((link, n) => String(first[n]) !== String(meantFor(link, sent)))) harmed++;
  });
  await fc.assert(property, SEEDED);
  expect(harmed).toBeGreaterThan(SEEDED.numRuns / 2);
});
