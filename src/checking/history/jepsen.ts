import type { HistorySource } from './source.js';
import type { Json, Operation } from './types.js';
import { isPair, isTransaction, toText } from './values.js';

/** Jepsen counts nanoseconds. */
export function convertTimes({ operations }: HistorySource): void {
  for (const operation of operations) {
    if (operation.invokeTime !== undefined) operation.invokeTime /= 1e6;
    if (operation.completeTime !== undefined) operation.completeTime /= 1e6;
  }
}

/**
 * A test of independent keys wraps every value as `[key value]`, and nothing in the file says so.
 * The invocations show it: there even a read has a pair, and a cas has a pair within a pair. In a file
 * that may not be Jepsen's, only such a read counts.
 */
export function unwrapKeys(source: HistorySource, isJepsen: boolean): void {
  const { operations } = source;
  const hasOwnKey = ({ key, input }: Operation): boolean =>
    key !== undefined && !(isPair(input) && toText(input[0]) === key);
  const keyedRead = operations.find(isKeyedRead);
  if (operations.some(hasOwnKey)) {
    // A :key that such a read lacks is something else, such as the name of a request.
    const keyless = keyedRead !== undefined && keyedRead.key === undefined;
    if (!(isJepsen && keyless && operations.every(isWrapped))) return;
  }
  if (!isJepsen && !keyedRead) return;
  const bare = operations.find((operation) => !isWrapped(operation));
  if (bare && keyedRead) {
    const problem = `its value is not [key value], as that of line ${source.lineOfEvent(keyedRead.invokeIndex)} is`;
    throw source.refuseEvent(bare.invokeIndex, problem);
  }
  // With nil for a key, the pair is something else: [version value], in the etcd test.
  if (bare || operations.every(({ input }) => (input as Json[])[0] === null)) return;
  for (const operation of operations) {
    const { outcome, output, completeIndex = 0 } = operation;
    const [key, input] = operation.input as [Json, Json];
    operation.key = toText(key);
    operation.input = input;
    if (isPair(output) && (output[0] === key || toText(output[0]) === operation.key)) {
      operation.output = output[1];
    } else if (outcome === 'ok' && (operation.f === 'read' || (output ?? null) !== null)) {
      throw source.refuseEvent(
        completeIndex,
        'its value is not [key value] with the key of its invocation',
      );
    }
  }
}

function isKeyedRead(operation: Operation): boolean {
  return operation.f === 'read' && isWrapped(operation) && (operation.input as Json[])[1] === null;
}

function isWrapped({ f, input }: Operation): boolean {
  return isPair(input) && !isTransaction(input) && (f !== 'cas' || isPair(input[1]));
}
