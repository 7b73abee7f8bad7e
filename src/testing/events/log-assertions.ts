import { isMap } from '../../checking/history/values.js';
import type { AssertionCount, AssertionKind, FailedAssertion } from './types.js';

/** `tail` names each file before its lines. Those of a named process are in process-NAME.jsonl. */
const FILE_HEADING = /^==> (?:process-([\w-]+)|[\w-]+)\.jsonl <==$/;
const RECORD_START = /^\s*\{\s*"antithesis_/;
/** A part of a line that shows it to be a declaration or a pass. */
const HARMLESS = /"hit":\s*false|"condition":\s*true/;
/** Since 0.8, the Go SDK fails this in every build without cgo. It says nothing of the service. */
const OF_THE_SDK_ITSELF = 'Go application under test compiled with CGO enabled';

export const MAX_ASSERTION_LINE = 1024 * 1024;

/** Reads the lines that a service's Antithesis SDK wrote, as templates/guest/lib/sdk.sh sends them. */
export class AssertionReader {
  /** By id. */
  readonly #counts = new Map<string, AssertionCount>();
  /** The ids that have failed. Only the first failure of each is returned. */
  readonly #failed = new Set<string>();
  #file = '';
  #process: string | undefined;
  /** By file, the start of a line that was being written while it was copied. */
  readonly #unfinished = new Map<string, string>();
  #unreadable: string | undefined;

  /** Returns the failure that the line reports, if any. `earlier` is for a line from before the run. */
  add(text: string, earlier: boolean): FailedAssertion | undefined {
    const heading = FILE_HEADING.exec(text);
    if (heading) {
      this.#file = text;
      this.#process = heading[1];
      return undefined;
    }
    const record = this.#parse(text);
    if (!isMap(record) || record.antithesis_assert === undefined) return undefined;
    const assertion = record.antithesis_assert;
    if (isAssertion(assertion)) return this.#count(assertion, earlier);
    this.#unreadable ??= text;
    return undefined;
  }

  /** After a boot. A line that the power cut left unfinished is lost, like those after it. */
  forgetUnfinished(): void {
    this.#unfinished.clear();
  }

  /** `unreadable` is the first line that may have reported a failure, and could not be read. */
  end(): { assertions: AssertionCount[]; unreadable?: string } {
    for (const text of this.#unfinished.values()) this.#giveUpOn(text);
    return { assertions: [...this.#counts.values()], unreadable: this.#unreadable };
  }

  #parse(text: string): unknown {
    const start = this.#unfinished.get(this.#file) ?? '';
    this.#unfinished.delete(this.#file);
    const joined = start === '' ? undefined : parseJson(start + text);
    if (joined !== undefined) return joined;
    const record = parseJson(text);
    const isNewLine = record !== undefined || RECORD_START.test(text);
    if (isNewLine) this.#giveUpOn(start);
    const line = isNewLine ? text : start + text;
    if (record === undefined) this.#unfinished.set(this.#file, line.slice(0, MAX_ASSERTION_LINE));
    return record;
  }

  #giveUpOn(text: string): void {
    if (/antithesis_assert|"assert_type"/.test(text) && !HARMLESS.test(text))
      this.#unreadable ??= text;
  }

  #count(assertion: Assertion, earlier: boolean): FailedAssertion | undefined {
    const { message, hit, condition, location, details } = assertion;
    const id = typeof assertion.id === 'string' && assertion.id !== '' ? assertion.id : message;
    if (id === OF_THE_SDK_ITSELF) return undefined;
    const kind = kindOf(assertion);
    const count = this.#counts.get(id) ?? { kind, message, inRun: 0, earlier: 0 };
    this.#counts.set(id, count);
    if (!hit || (kind === 'sometimes' && !condition)) return undefined;
    count[earlier ? 'earlier' : 'inRun']++;
    if (kind === 'sometimes' || kind === 'reachable') return undefined;
    if ((condition && kind !== 'unreachable') || this.#failed.has(id)) return undefined;
    this.#failed.add(id);
    return {
      id,
      kind,
      message,
      process: this.#process,
      place: placeOf(location),
      details,
      earlier,
    };
  }
}

/** An `antithesis_assert` object. With `hit: false` it only declares the assertion. */
interface Assertion {
  assert_type: 'always' | 'sometimes' | 'reachability';
  message: string;
  hit: boolean;
  condition: boolean;
  must_hit?: unknown;
  id?: unknown;
  location?: unknown;
  details?: unknown;
}

function isAssertion(value: unknown): value is Assertion {
  return (
    isMap(value) &&
    ['always', 'sometimes', 'reachability'].some((type) => type === value.assert_type) &&
    typeof value.message === 'string' &&
    typeof value.hit === 'boolean' &&
    typeof value.condition === 'boolean'
  );
}

function kindOf({ assert_type: type, must_hit: mustHit, condition }: Assertion): AssertionKind {
  if (type === 'sometimes') return type;
  if (type === 'always') return mustHit === false ? 'always or unreachable' : type;
  return (typeof mustHit === 'boolean' ? mustHit : condition) ? 'reachable' : 'unreachable';
}

/** As in `raft/log.go:42, in append`. */
function placeOf(location: unknown): string | undefined {
  if (!isMap(location)) return undefined;
  const { file, begin_line: line, function: name } = location;
  if (typeof file !== 'string' || file === '') return undefined;
  const at = typeof line === 'number' && line > 0 ? `:${line}` : '';
  return `${file}${at}${typeof name === 'string' && name !== '' ? `, in ${name}` : ''}`;
}

/** Python writes NaN and Infinity, which JSON lacks, for such numbers in an assertion's details. */
function parseJson(text: string): unknown {
  if (!text.trimEnd().endsWith('}')) return undefined;
  const strict = /NaN|Infinity/.test(text)
    ? text.replace(/"(?:[^"\\]|\\.)*"|(NaN|-?Infinity)/g, (all, word) => (word ? `"${all}"` : all))
    : text;
  try {
    return JSON.parse(strict);
  } catch {
    return undefined;
  }
}
