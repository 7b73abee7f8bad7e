// The supervisor's bookkeeping of operations, on fake guests. test/vm/operations.test.ts has the real ones.
import { expect, test, vi } from 'vitest';
import { fakeSupervisor } from '../../support/fake-supervisor.js';

/** `answer(id, words)` may give a guest's reply. `bed.asked` has the verbs of operations, as `id words`. */
async function operatedBed({ rules = '2 false', answer = () => undefined } = {}) {
  const bed = await fakeSupervisor(3);
  vi.useRealTimers();
  bed.asked = [];
  for (const [id, hardware] of bed.hardware.entries()) {
    const run = hardware.run.bind(hardware);
    hardware.run = (words) => {
      const [verb, name] = words;
      if (verb === 'member-rules') return rules;
      if (verb === 'action-list') return 'compact:30\nslow:30 heals';
      if (!/^(member|action|undo)-/.test(verb)) return run(words);
      bed.asked.push([id, /-(run|command)$/.test(verb) ? name : verb].join(' '));
      if (verb === 'member-leave') hardware.memory.service = 'stopped';
      return answer(id, words) ?? '0';
    };
  }
  const reportHealth = () => {
    for (const machine of bed.guests.machines) {
      const { probe } = machine;
      machine.probe = async (depth) => {
        const found = await probe();
        return depth === 'health' ? { ...found, service: found.service ?? 'healthy' } : found;
      };
    }
  };
  reportHealth();
  bed.takeOver = () => bed.restart().then(reportHealth);
  bed.operate = async (request) =>
    bed.call('outcome', { fault: (await bed.inject({ seed: 0, ...request })).id });
  return bed;
}

const waitingFor = (bed, { id }) =>
  expect.poll(() => bed.state.access.operations.known.get(id).waitingFor, { timeout: 30_000 });

test('a removal that fails is tried on another member, and data is wiped only once it has succeeded', async () => {
  const answer = (id, [, name]) => (id === 1 && name === 'remove-3' ? '1\nno leader' : undefined);
  const bed = await operatedBed({ rules: '2 true', answer });
  expect(await bed.operate({ kind: 'member-replace', target: 3 })).toBe('members=1,2,3');
  expect(String(bed.asked)).toBe(
    '1 remove-3,2 remove-3,3 member-leave,3 member-wipe,1 add-3,3 member-join,2 promote-3',
  );
  expect([await bed.listed(), bed.hardware[3].memory.service]).toEqual([[], 'running']);
});

test('a replica that keeps its id is not wiped while another member may have missed its removal', async () => {
  const bed = await operatedBed();
  await bed.inject({ kind: 'partition', groups: [2] });
  const replace = await bed.inject({ kind: 'member-replace', target: 3 });
  await waitingFor(bed, replace).toContain('free of faults (partition)');
  expect([bed.asked.at(-1), bed.stored().members]).toEqual(['3 member-leave', [1, 2]]);
  expect((await bed.inject({ kind: 'delay', target: 'followers', delay: 1 })).targets).toEqual([2]);
  await bed.call('heal');
  expect([await bed.listed(), bed.stored().members]).toEqual([[], [1, 2, 3]]);
});

test('the next supervisor finishes a change from the step that it had reached', async () => {
  let reply = '1\nunhealthy cluster';
  const answer = (_, [, name]) => (name === 'add-3' ? reply : undefined);
  const bed = await operatedBed({ rules: '2 true', answer });
  const replace = await bed.inject({ kind: 'member-replace', target: 3, seed: 0 });
  await waitingFor(bed, replace).toMatch(/add command, on replica-\d, exited with 1: unhealthy/);
  await bed.takeOver();
  reply = '0';
  expect(await bed.call('outcome', { fault: replace.id })).toBe('members=1,2,3');
  expect(bed.asked.filter((each) => /remove|wipe/.test(each))).toEqual([
    '1 remove-3',
    '3 member-wipe',
  ]);
});

test('a restore ends a change, and brings back the members', async () => {
  const bed = await operatedBed({
    rules: '2 true',
    answer: (_, [, name]) => (name === 'add-3' ? '1' : undefined),
  });
  await bed.call('saveSnapshot', { name: 'base' });
  const replace = await bed.inject({ kind: 'member-replace', target: 3 });
  await waitingFor(bed, replace).toContain('add command');
  await bed.call('restoreSnapshot', { name: 'base' });
  await expect(bed.call('outcome', { fault: replace.id })).rejects.toThrow('cut short');
  expect([await bed.listed(), bed.state.access.members]).toEqual([[], [1, 2, 3]]);
});

test('a command that cannot be run at all changes nothing', async () => {
  const bed = await operatedBed({ answer: () => '127\nkvctl: not found' });
  await expect(bed.operate({ kind: 'member-remove', target: 3 })).rejects.toThrow(
    'kvctl: not found',
  );
  expect([await bed.listed(), bed.state.access.members]).toEqual([[], [1, 2, 3]]);
});

test.each([
  [{ kind: 'member-add', target: 'random' }, 'Every replica is a member already'],
  [{ kind: 'member-remove', target: 'followers' }, 'takes one replica'],
  [{ kind: 'member-remove', target: 1, for: '5s' }, 'No heal undoes member-remove'],
  [{ kind: 'upgrade', target: 1 }, 'no second build'],
])('%j is refused', async (request, problem) => {
  const bed = await operatedBed();
  await expect(bed.inject(request)).rejects.toThrow(problem);
  expect(bed.asked).toEqual([]);
});

test('an action that timed out may have taken effect, so it is healed, though only once its service runs', async () => {
  const bed = await operatedBed({
    answer: (_, [verb]) => (verb === 'action-run' ? '137' : undefined),
  });
  await bed.inject({ kind: 'crash', target: 1 });
  await expect(bed.operate({ kind: 'action', name: 'slow', target: 1 })).rejects.toThrow(
    'did not end within 30 s',
  );
  expect([await bed.listed(), bed.asked]).toEqual([
    ['crash 1', 'action slow 1 (healing)'],
    ['1 slow'],
  ]);
  await bed.call('heal');
  expect([await bed.listed(), bed.asked.slice(-2)]).toEqual([[], ['1 action-cancel', '1 slow']]);
});

test('the wipe waits for as long as a removal that failed may still be on its way', async () => {
  const times = {};
  const answer = (_, [verb, name]) => {
    if (verb === 'member-wipe' || verb === 'member-leave') times[verb] = Date.now();
    return name === 'remove-3' && bed.asked.length <= 3 ? '137' : undefined;
  };
  const bed = await operatedBed({ answer });
  await bed.operate({ kind: 'member-replace', target: 3 });
  // Three tries failed, each half a second before the next.
  expect(times['member-wipe'] - times['member-leave']).toBeGreaterThanOrEqual(1450);
});

test('`follower` is one member that does not lead', async () => {
  const bed = await operatedBed();
  await bed.operate({ kind: 'member-remove', target: 2 });
  for (const seed of [1, 2, 3, 4]) {
    const fault = await bed.inject({ kind: 'loss', target: 'follower', share: 0.1, seed });
    expect(fault.targets).toEqual([3]);
  }
});
