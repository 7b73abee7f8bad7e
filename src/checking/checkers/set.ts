import { groupBy, minBy } from '../../util/collections.js';
import { reserveHeap } from '../../util/heap.js';
import type { Operation } from '../history/types.js';
import { checkByKey, unlessUnchanged, type KeyResult } from './by-key.js';
import { refuseOperation, show } from './describe.js';
import { endOf } from './linearizable.js';
import type { SearchStep } from './points.js';
import { search } from './search.js';
import { decisiveMisses, Elements, type Element } from './set-elements.js';
import type { Checker, Violation } from './types.js';
import { violation } from './violations.js';

const HEADLINES = {
  'lost-element': 'An element was lost',
  'resurrected-element': 'A removed element came back',
  'unexpected-element': 'A read returned an element that nobody had added',
  'duplicate-element': 'A read returned an element more often than it was added',
  'stale-element': 'A stale read missed an element',
};

type Anomaly = keyof typeof HEADLINES;

interface Evidence {
  anomaly: Anomaly;
  element: Element;
  detail: string;
  read: Operation;
  others: (Operation | undefined)[];
  /** Whether the last read was right about the element, so that a replica may only have lagged. */
  temporary?: boolean;
}

const MAX_LISTED = 10;
const OPERATION_BYTES = 60;
const STEPS_PER_PAUSE = 1000;
/** For a change or a sighting of an element, and for the two reads that may be kept with it. */
const STEP_BYTES = 800;
const EVIDENCE_BYTES = 300;

/** Whether each element of each set is linearizable by itself. A read need not be atomic. */
export const checkSet: Checker = async (operations, budget, { allowStale = false } = {}) => {
  const result = await checkByKey(
    operations,
    budget,
    (own, memoryBytes) => checkKey(own, memoryBytes, allowStale),
    OPERATION_BYTES,
  );
  return unlessUnchanged(result, operations, 'add or remove');
};

function* checkKey(
  operations: readonly Operation[],
  memoryBytes: number,
  allowStale: boolean,
): Generator<void, KeyResult> {
  operations.forEach(validate);
  const reads = operations.filter(({ f, outcome }) => f === 'read' && outcome === 'ok');
  const elements = new Elements(
    operations.filter(({ f }) => f !== 'read'),
    reads,
  );
  yield* elements.recordReads();
  const found: Evidence[] = [];
  let undecided = false;
  let steps = 0;
  for (const element of elements.all) {
    reserveHeap(EVIDENCE_BYTES);
    steps += element.removes.length + element.seenBy.length;
    if (steps >= STEPS_PER_PAUSE) {
      steps = 0;
      yield;
    }
    const evidence =
      findUnexpected(element) ??
      (element.removes.length === 0
        ? findMissing(element, reads)
        : yield* searchElement(element, reads, memoryBytes));
    if (evidence === 'unknown') undecided = true;
    else if (evidence) found.push(evidence);
    if (element.duplicatedIn) found.push(duplicate(element, element.duplicatedIn));
  }
  const forbidden = found.filter(({ temporary }) => !(allowStale && temporary));
  const allowed = summarize(found.filter(({ temporary }) => allowStale && temporary));
  if (forbidden.length > 0) {
    return { verdict: 'invalid', explain: () => summarize(forbidden), allowed };
  }
  if (undecided) return { verdict: 'unknown', allowed };
  const change = minBy(
    operations.filter(({ f, outcome }) => f !== 'read' && outcome === 'ok'),
    endOf,
  );
  return change && endOf(change) > (reads.at(-1)?.invokeIndex ?? -1)
    ? { verdict: 'unknown', reason: 'No read succeeded after an acknowledged change', allowed }
    : { verdict: 'valid', allowed };
}

function findUnexpected(element: Element): Evidence | undefined {
  const { firstSeenBy: read, adds, failedAdd } = element;
  const [add] = adds;
  if (!read || (add && add.invokeIndex < endOf(read))) return undefined;
  const detail = failedAdd
    ? 'was read, although its add failed'
    : `was read, ${add ? 'before its add began' : 'and has no add'}`;
  return { anomaly: 'unexpected-element', element, detail, read, others: [failedAdd ?? add] };
}

/** For an element that nobody removes: once it is known to be there, every read must have it. */
function findMissing(element: Element, reads: readonly Operation[]): Evidence | undefined {
  const { firstMissedBy, lastSeenBy, knownBy } = element;
  const last = reads.at(-1);
  if (!firstMissedBy || !last) return undefined;
  const known = knownBy?.f === 'read' ? 'had been read' : 'was acknowledged';
  if (lastSeenBy !== last) {
    const detail = `${known}, and is missing from the last read`;
    return { anomaly: 'lost-element', element, detail, read: last, others: [knownBy] };
  }
  const detail = `${known}, was then missing, and was read again later`;
  const others = [knownBy, last];
  return {
    anomaly: 'stale-element',
    element,
    detail,
    read: firstMissedBy,
    others,
    temporary: true,
  };
}

/** An element that is also removed is a register that holds true or false. */
function* searchElement(
  element: Element,
  reads: readonly Operation[],
  memoryBytes: number,
): Generator<void, Evidence | 'unknown' | undefined> {
  const { adds, removes } = element;
  reserveHeap(STEP_BYTES * (adds.length + removes.length + element.seenBy.length));
  const changes = [...adds, ...removes];
  const seenBy = new Set(element.seenBy);
  const decisive = [...seenBy, ...decisiveMisses(element, reads)];
  decisive.sort((a, b) => a.invokeIndex - b.invokeIndex);
  const order = (some: readonly Operation[]): ReturnType<typeof search<number>> => {
    const steps = [...changes, ...some].map((each) => stepOf(each, seenBy.has(each)));
    return search(0, steps, memoryBytes);
  };
  const result = yield* order(decisive);
  if (result.verdict !== 'invalid') return result.verdict === 'valid' ? undefined : 'unknown';
  const alone = yield* order(reads.slice(-1));
  if (alone.verdict === 'unknown') return 'unknown';
  const temporary = alone.verdict === 'valid';
  const { furthest } = alone.verdict === 'invalid' ? alone : result;
  const read = furthest.open[0]?.operation;
  if (!read) return 'unknown';
  const before = (each: Operation): boolean => each.invokeIndex < endOf(read);
  // A change of unknown outcome counts only through a read that shows it.
  const shownBy = decisive.findLast(
    (each) => endOf(each) < read.invokeIndex && seenBy.has(each) !== seenBy.has(read),
  );
  const certain = changes.filter(before).every(({ outcome }) => outcome === 'ok');
  const others = [adds.findLast(before), removes.findLast(before), certain ? undefined : shownBy];
  if (seenBy.has(read)) {
    const detail = 'was read after its removal';
    return { anomaly: 'resurrected-element', element, detail, read, others, temporary };
  }
  const detail = `is missing from ${temporary ? 'a' : 'the last'} read, which no remove explains`;
  const anomaly = temporary ? 'stale-element' : 'lost-element';
  return { anomaly, element, detail, read, others, temporary };
}

function stepOf(operation: Operation, seen: boolean): SearchStep<number> {
  const { f, invokeIndex: start } = operation;
  const readOnly = f === 'read';
  const after = Number(readOnly ? seen : f === 'add');
  const apply = (state: number): number | undefined =>
    !readOnly || state === after ? after : undefined;
  return { operation, start, end: endOf(operation), readOnly, equivalenceKey: f, apply };
}

function duplicate(element: Element, read: Operation): Evidence {
  const detail = 'is repeated in one read';
  return { anomaly: 'duplicate-element', element, detail, read, others: element.adds.slice(0, 3) };
}

/** One violation for each anomaly, the most severe first. It proves one element, and lists the rest. */
function summarize(found: readonly Evidence[]): Violation[] {
  const groups = groupBy(found, ({ anomaly }) => anomaly as string);
  return Object.entries(HEADLINES).flatMap(([anomaly, headline]) => {
    const [first, ...rest] = groups.get(anomaly) ?? [];
    if (!first) return [];
    const listed = rest.slice(0, MAX_LISTED).map(({ element }) => show(element.value));
    if (rest.length > MAX_LISTED) listed.push('…');
    const more = rest.length === 0 ? '' : ` Likewise ${rest.length} more: ${listed.join(', ')}.`;
    const message = `${headline}: ${show(first.element.value)} ${first.detail}.${more}`;
    return violation(message, first.read, first.others, anomaly);
  });
}

function validate(operation: Operation): void {
  const { f, input, output = null, outcome } = operation;
  if (f === 'read') {
    if (outcome !== 'ok' || output === null || Array.isArray(output)) return;
    throw refuseOperation('set', operation, 'a read returns a list of the elements');
  }
  if ((f === 'add' || f === 'remove') && input !== undefined && input !== null) return;
  throw refuseOperation('set', operation, 'it takes add ELEMENT, remove ELEMENT and read');
}
