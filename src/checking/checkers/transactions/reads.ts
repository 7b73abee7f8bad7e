/* What a read proves, for lists and registers alike. */
import { withItem } from '../../../util/collections.js';
import type { Json } from '../../history/types.js';
import type { Anomalies } from './anomalies.js';
import { identityOf } from './micro-operations.js';
import type { Key, Read, Version } from './types.js';
import { showKey, showProcess, showValue } from './words.js';

/** The write of a value that a read saw, which must then have committed. None if it cannot have. */
export function traceValue(
  key: Key,
  value: Json,
  { reader }: Read,
  anomalies: Anomalies,
): Version | undefined {
  const version = key.versions.get(identityOf(value));
  const writer = version?.writer;
  if (writer && writer.operation.outcome !== 'fail') {
    if (!writer.committed) writer.witness = reader;
    writer.committed = true;
    return version;
  }
  const saw = (): string => `${showProcess(reader)} saw ${showValue(value)} in ${showKey(key)}`;
  if (writer) {
    anomalies.addAt('G1a', key, [reader, writer], () => {
      return `Aborted read: ${saw()}, which ${showProcess(writer)} wrote in a transaction that failed.`;
    });
  } else {
    anomalies.addAt('garbage-read', key, [reader], () => {
      return `Garbage read: ${saw()}, which no transaction wrote.`;
    });
  }
  return undefined;
}

export function reportFutureRead(version: Version, { reader }: Read, anomalies: Anomalies): void {
  anomalies.addAt('internal', version.key, [reader], () => {
    const saw = `${showProcess(reader)} saw ${showValue(version.value)} in ${showKey(version.key)}`;
    return `A transaction read its own write before making it: ${saw}, and only then wrote it.`;
  });
}

/** Records that `read` saw `version` beneath the reader's own writes. `show` describes what was read. */
export function recordRead(
  read: Read,
  version: Version,
  show: (value: Json) => string,
  anomalies: Anomalies,
): void {
  const { reader, earlier } = read;
  const { key, writer, next } = version;
  read.version = version;
  if (!read.ownBefore && version.readers.at(-1) !== reader) {
    version.readers = withItem(version.readers, reader);
  }
  if (writer && next) {
    anomalies.addAt('G1b', key, [reader, writer], () => {
      const saw = `${showProcess(reader)} read ${showKey(key)} as ${show(read.value)}`;
      const between = `its writes of ${showValue(version.value)} and ${showValue(next.value)}`;
      return `Intermediate read: ${saw}, and so saw a transaction of ${showProcess(writer)} between ${between}.`;
    });
  }
  if (earlier?.version && earlier.version !== version) {
    anomalies.addAt('non-repeatable-read', key, [reader], () => {
      const values = `${show(earlier.value)} and then as ${show(read.value)}`;
      return `Non-repeatable read: one transaction of ${showProcess(reader)} read ${showKey(key)} as ${values}.`;
    });
  }
}

/** Records that the transaction of `read` went on to make `update` from the version that it saw. */
export function recordUpdate(
  read: Read,
  update: Version,
  show: (value: Json) => string,
  anomalies: Anomalies,
): void {
  const { reader, version } = read;
  if (!version) return;
  const earlierWriter = version.updates[0]?.writer;
  version.updates = withItem(version.updates, update);
  if (!earlierWriter) return;
  anomalies.addAt('lost-update', version.key, [reader, earlierWriter], () => {
    const both = `transactions of ${showProcess(earlierWriter)} and ${showProcess(reader)}`;
    const state = `${showKey(version.key)} as ${show(read.value)}`;
    return `Lost update: ${both} both read ${state}, both wrote to it, and both committed.`;
  });
}
