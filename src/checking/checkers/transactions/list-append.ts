/* A read of a list shows the order of all the appends in it, so the longest gives the version order. */
import { withItem } from '../../../util/collections.js';
import { reserveHeap } from '../../../util/heap.js';
import type { Json } from '../../history/types.js';
import type { Anomalies } from './anomalies.js';
import { transactionChecker } from './check.js';
import { identityOf, isSame } from './micro-operations.js';
import { recordRead, recordUpdate, reportFutureRead, traceValue } from './reads.js';
import type { Key, Read, Version } from './types.js';
import { listOf, showKey, showList, showProcess, showValue } from './words.js';

/** The position of an element that was seen only in a read that contradicts the longest. */
const CONTRADICTED = -2;
/** For an element of a list: its place in the order, and the link to the next. */
const ELEMENT_BYTES = 80;

/** Whether transactions that append to lists and read them keep to a consistency level. */
export const checkListAppend = transactionChecker({
  model: 'list-append',
  traceReads,
  orderVersions,
});

function traceReads(key: Key, anomalies: Anomalies): void {
  let longest = key.reads[0];
  if (!longest) return;
  for (const read of key.reads) {
    if (listOf(read.value).length > listOf(longest.value).length) longest = read;
  }
  const elements = listOf(longest.value);
  reserveHeap(ELEMENT_BYTES * elements.length);
  const order = traceOrder(key, longest, anomalies);
  for (const read of key.reads) {
    const list = listOf(read.value);
    const length = lengthBeneathOwnAppends(key, read, anomalies);
    const common = commonLength(list, elements);
    if (common < list.length) {
      reportFork(key, read, longest, common, anomalies);
      continue;
    }
    const { ownAfter } = read;
    if (ownAfter && ownAfter.position >= 0 && ownAfter.position < list.length) {
      reportFutureRead(ownAfter, read, anomalies);
    } else if (length !== undefined) {
      const version = length === 0 ? key.initial : order[length - 1];
      if (version) recordRead(read, version, showList, anomalies);
      if (ownAfter && read.precedesWrite) recordUpdate(read, ownAfter, showList, anomalies);
    }
  }
}

/** Links the versions of the longest read. The result has a gap for each element that cannot be. */
function traceOrder(key: Key, longest: Read, anomalies: Anomalies): (Version | undefined)[] {
  const { reader } = longest;
  const saw = (): string =>
    `${showProcess(reader)} read ${showKey(key)} as ${showList(longest.value)}`;
  return listOf(longest.value).map((element, position) => {
    const version = traceValue(key, element, longest, anomalies);
    if (!version) return undefined;
    const { writer, previous } = version;
    if (version.position >= 0) {
      anomalies.addAt('duplicate-elements', key, [reader, writer], () => {
        return `A write was applied twice: ${saw()}, with ${showValue(element)} in it more than once.`;
      });
      return undefined;
    }
    if (previous && previous.position < 0) {
      anomalies.addAt('incompatible-order', key, [reader, writer], () => {
        const first = showValue(previous.value);
        const second = showValue(element);
        return `A transaction's appends were dropped or reordered: it appended ${first} and then ${second}, but ${saw()}, with no ${first} before ${second}.`;
      });
    }
    version.position = position;
    key.settled.successors = [version];
    key.settled = version;
    return version;
  });
}

/** A read must end with the reader's own appends. Returns how many elements come before them. */
function lengthBeneathOwnAppends(key: Key, read: Read, anomalies: Anomalies): number | undefined {
  const list = listOf(read.value);
  let length = list.length;
  for (let own = read.ownBefore; own; own = own.previous) {
    if (isSame(list[--length], own.value)) continue;
    const { value } = own;
    anomalies.addAt('internal', key, [read.reader], () => {
      const appended = `${showProcess(read.reader)} appended ${showValue(value)} to ${showKey(key)}`;
      return `A transaction did not read its own writes: ${appended} and then read ${showList(list)}, which does not end with its appends.`;
    });
    return undefined;
  }
  return length;
}

function commonLength(list: Json[], longest: Json[]): number {
  let length = 0;
  while (length < list.length && isSame(list[length], longest[length])) length++;
  return length;
}

/** `read` and `longest` agree on only their first `common` elements. */
function reportFork(
  key: Key,
  read: Read,
  longest: Read,
  common: number,
  anomalies: Anomalies,
): void {
  const list = listOf(read.value);
  for (const element of list.slice(common)) {
    const version = traceValue(key, element, read, anomalies);
    if (version?.position === -1) version.position = CONTRADICTED;
  }
  anomalies.addAt('incompatible-order', key, [longest.reader, read.reader], () => {
    const start = ({ reader, value }: Read): string =>
      `${showProcess(reader)} read a list that begins ${showList(listOf(value).slice(0, common + 1))}`;
    const element = list[common] ?? null;
    const vanished =
      key.versions.get(identityOf(element))?.position === CONTRADICTED &&
      (read.reader.operation.completeIndex ?? Infinity) < longest.reader.operation.invokeIndex;
    const title = vanished
      ? `A write that had been read was lost, the append of ${showValue(element)}`
      : 'Two reads disagree on the order of appends';
    return `${title}: in ${showKey(key)}, ${start(read)}, and ${start(longest)}.`;
  });
}

/** Committed appends that no read saw come after all those that one did. */
function orderVersions(key: Key): void {
  // The rest of the last writer's appends follow at once, or its writes would be interleaved.
  for (let rest = key.settled.next; rest?.position === -1; rest = rest.next) {
    key.settled.successors = [rest];
    key.settled = rest;
  }
  for (const version of key.versions.values()) {
    const { writer, previous, position } = version;
    if (position !== -1 || !writer?.committed || writer === key.settled.writer) continue;
    if (previous?.position !== -1) key.unordered = withItem(key.unordered, version);
  }
  key.settled.successors = key.unordered;
}
