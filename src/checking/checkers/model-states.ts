// The search keeps and compares states, and a model may change the state that it is given. Strings and
// small integers are safe as they are. Any other state travels as its canonical JSON.
import { inputError } from '../../util/errors.js';
import type { Json } from '../history/types.js';
import { lostInJson, problemIn } from '../history/values.js';
import type { State } from './points.js';
import { canonical } from './values.js';

export function encodeState(value: Json): State {
  if (typeof value === 'string') return value;
  // `| 0` also turns -0 into 0, as JSON does.
  if (typeof value === 'number' && (value | 0) === value) return value | 0;
  const json = canonical(value);
  const lost =
    json.includes('null') || json.includes('{}') ? problemIn(value, lostInJson) : undefined;
  if (lost === undefined) return { json };
  const hint =
    'Keep the state to arrays, plain objects and finite numbers, and do not make step async.';
  throw inputError(`A state of the model holds ${lost}, which is not JSON.`, hint);
}

export function decodeState(state: State): Json {
  return typeof state === 'object' ? (JSON.parse(state.json) as Json) : state;
}
