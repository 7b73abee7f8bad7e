import { seededRandom } from '../../../src/util/random.js';
import { pairEvents } from '../../../src/checking/history/pair.js';

/**
 * One register under an open-loop load of unique values, as the register workload writes them. A call
 * starts about once in each unit of time, and takes `open` units on average, so as many are open at
 * once. Now and then the service stalls, and calls pile up or time out.
 *
 * A share `lies` of the compare-and-sets that match are refused all the same, and a share `stale` of
 * the reads miss the last write.
 */
export function openLoop(options) {
  const { seed, operations, open, timeouts = 0.1, lies = 0, stale = 0 } = options;
  const { writes = 0.3, cas = 0.2, stalls = 0.002 } = options;
  const random = seededRandom(seed);
  const delay = (mean) => -mean * Math.log(1 - random());
  const moments = [];
  for (let process = 0, time = 0, stalled = 0; process < operations; process++, time += delay(1)) {
    if (random() < stalls) stalled = time + delay(4 * open);
    const executed = Math.max(time, stalled) + delay(open / 2);
    const call = { process, lost: random() < timeouts };
    const ended = call.lost ? time + delay(open) : executed + delay(open / 2);
    moments.push({ time, call, act: invoke }, { time: ended, call, act: complete });
    if (!call.lost || random() < 0.5) moments.push({ time: executed, call, act: execute });
  }
  const events = [];
  let held = null;
  let previous = null;
  let acknowledged = null;
  function invoke(call) {
    const kind = random();
    call.f = kind < writes ? 'write' : kind < writes + cas ? 'cas' : 'read';
    const expected = random() < 0.9 ? acknowledged : held;
    const value = { write: call.process, cas: [expected, call.process] }[call.f];
    call.value = value;
    events.push({ process: call.process, type: 'invoke', f: call.f, value });
  }
  function execute(call) {
    if (call.f === 'read') call.output = random() < stale ? previous : held;
    else if (call.f === 'cas' && (call.value[0] !== held || random() < lies)) call.output = false;
    else {
      previous = held;
      held = call.process;
    }
  }
  function complete({ process, f, lost, output }) {
    events.push({ process, type: lost ? 'unknown' : 'ok', f, value: lost ? undefined : output });
    if (!lost && output === undefined) acknowledged = process;
  }
  for (const { call, act } of moments.sort((a, b) => a.time - b.time)) act(call);
  return pairEvents(events);
}
