/* A read of a register shows only one write, so most of the version order is left to the search. */
import { withItem } from '../../../util/collections.js';
import type { Anomalies } from './anomalies.js';
import { transactionChecker } from './check.js';
import { isSame } from './micro-operations.js';
import { recordRead, recordUpdate, reportFutureRead, traceValue } from './reads.js';
import type { Key, Read, Version } from './types.js';
import { showKey, showProcess, showValue } from './words.js';

/** Whether transactions that write registers and read them keep to a consistency level. */
export const checkRwRegister = transactionChecker({
  model: 'rw-register',
  traceReads,
  orderVersions,
});

function traceReads(key: Key, anomalies: Anomalies): void {
  for (const read of key.reads) {
    const { value, reader, ownBefore, ownAfter } = read;
    if (ownBefore) {
      if (!isSame(value, ownBefore.value)) reportMissedWrite(read, ownBefore, anomalies);
      continue;
    }
    const version = isSame(value, key.initial.value)
      ? key.initial
      : traceValue(key, value, read, anomalies);
    if (version?.writer === reader) reportFutureRead(version, read, anomalies);
    else if (version) {
      recordRead(read, version, showValue, anomalies);
      if (ownAfter && read.precedesWrite) {
        recordUpdate(read, lastWrite(ownAfter), showValue, anomalies);
      }
    }
  }
}

function reportMissedWrite({ reader, value }: Read, own: Version, anomalies: Anomalies): void {
  anomalies.addAt('internal', own.key, [reader], () => {
    const wrote = `${showProcess(reader)} wrote ${showValue(own.value)} to ${showKey(own.key)}`;
    return `A transaction did not read its own write: ${wrote} and then read ${showValue(value)}.`;
  });
}

function lastWrite(version: Version): Version {
  while (version.next) version = version.next;
  return version;
}

/** Every write comes after the initial state, and after the version that its transaction read. */
function orderVersions(key: Key): void {
  for (const version of key.versions.values()) {
    if (version.next || !version.writer?.committed) continue;
    key.unordered = withItem(key.unordered, version);
    version.successors = version.updates;
  }
  key.initial.successors = key.unordered;
}
