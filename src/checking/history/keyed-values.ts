import type { HistorySource } from './source.js';
import type { Json, Operation } from './types.js';
import { isPair, isTransaction, toText } from './values.js';

/**
 * A test of independent keys wraps every value as `[key value]`, and nothing in the file says so.
 * The invocations show it: there even a read has a pair, and a cas has a pair within a pair. In a file
 * that may not be Jepsen's, only such a read counts. Returns whether the values were split.
 */
export function detectKeyedValues(source: HistorySource, isJepsen: boolean): boolean {
  const { operations, keys } = source;
  const hasOwnKey = ({ key, input }: Operation): boolean =>
    key !== undefined && !(isPair(input) && keys.isNameOf(key, input[0]));
  const keyedRead = operations.find(isKeyedRead);
  if (operations.some(hasOwnKey)) {
    // A :key that such a read lacks is something else, such as the name of a request.
    const keyless = keyedRead !== undefined && keyedRead.key === undefined;
    if (!(isJepsen && keyless && operations.every(isWrapped))) return false;
  }
  if (!isJepsen && !keyedRead) return false;
  const bare = operations.find((operation) => !isWrapped(operation));
  // A model of the user's may have values of any shape, so to it a misfit is no mistake.
  if (source.options.anyShape && (bare ?? operations.find(lacksKeyInAnswer))) return false;
  if (bare && keyedRead) {
    const problem = `its value is not [key value], as that of line ${source.lineOfEvent(keyedRead.invokeIndex)} is`;
    const hint = 'Fix that line, or give --keys-in field if the values hold no keys.';
    throw source.refuseEvent(bare.invokeIndex, problem, hint);
  }
  // With nil for a key, the pair is something else: [version value], in the etcd test.
  if (bare || operations.every(({ input }) => (input as Json[])[0] === null)) return false;
  splitKeyedValues(source);
  return true;
}

/** Moves the key of each `[key value]` to its operation. */
export function splitKeyedValues(source: HistorySource): void {
  for (const operation of source.operations) {
    if (!isPair(operation.input)) {
      throw source.refuseEvent(operation.invokeIndex, 'its value is not [key value]');
    }
    if (hasKeyInAnswer(operation)) operation.output = (operation.output as Json[])[1];
    else if (lacksKeyInAnswer(operation)) {
      const problem = 'its value is not [key value] with the key of its invocation';
      const hint = 'Fix that line, or give --keys-in field if the values hold no keys.';
      throw source.refuseEvent(operation.completeIndex ?? 0, problem, hint);
    }
    operation.key = source.keys.nameOf(operation.input[0]);
    operation.input = operation.input[1];
  }
}

function hasKeyInAnswer({ input, output }: Operation): boolean {
  const key = (input as Json[])[0] as Json;
  return isPair(output) && (output[0] === key || toText(output[0]) === toText(key));
}

function lacksKeyInAnswer(operation: Operation): boolean {
  const { f, outcome, output = null } = operation;
  return outcome === 'ok' && (f === 'read' || output !== null) && !hasKeyInAnswer(operation);
}

function isKeyedRead(operation: Operation): boolean {
  return operation.f === 'read' && isWrapped(operation) && (operation.input as Json[])[1] === null;
}

function isWrapped({ f, input }: Operation): boolean {
  return isPair(input) && !isTransaction(input) && (f !== 'cas' || isPair(input[1]));
}
