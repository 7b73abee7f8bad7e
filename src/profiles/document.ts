import { isAlias, isMap, isNode, isScalar, isSeq, parseDocument } from 'yaml';
import type { Document, Node, YAMLError } from 'yaml';
import type { TestbedError } from '../host/errors.js';
import { lineAt, mistake, type KeyPath, type Place } from './place.js';

const MAX_DEPTH = 16;
const MAX_ALIASES = 100;
const QUOTE_HINT = "Put the whole value in single quotes, as in '{{binary}}', or in a | block.";

/** A parsed YAML file that remembers where each value came from. */
export interface YamlDocument {
  data: unknown;
  /** The place of a key, or of the nearest thing that holds it where it is absent. */
  placeOf(keys: KeyPath): Place;
  /** A value as it is spelled in the file, and the line on which that begins. */
  spellingOf(keys: KeyPath): { text: string; line: number };
}

export function parseYaml(saved: string, file: string): YamlDocument {
  // A stray space after a backslash would break a command in a way that nobody can see.
  const lines = saved.split('\n').map((line) => line.trimEnd());
  const text = `${lines.join('\n').trimEnd()}\n`;
  // The core schema holds even under `%YAML 1.1`, in which the key `on` would mean true.
  const options = { schema: 'core', uniqueKeys: false, prettyErrors: false } as const;
  const document = parseDocument(text, options);
  const entries = listEntries(document);
  const place = ({ offset, keys }: Pick<Entry, 'offset' | 'keys'>): Place => ({
    file,
    line: lineAt(text, Math.min(offset, text.length - 1)),
    keys,
  });

  const [error] = [...document.errors, ...document.warnings];
  const flaw = firstFlaw(entries, document, text);
  if (flaw !== undefined && (error === undefined || flaw.entry.offset <= error.pos[0])) {
    throw mistake(place(flaw.entry), flaw.problem, flaw.hint);
  }
  if (error !== undefined) {
    const [offset] = error.pos;
    const keys = entries.findLast((entry) => entry.offset <= offset)?.keys ?? [];
    const where = place({ offset, keys });
    throw syntaxMistake(error, where, lines[where.line - 1] ?? '');
  }

  const nearest = (keys: KeyPath): Entry | undefined =>
    entries.findLast((entry) => entry.keys.every((key, index) => key === keys[index]));
  return {
    data: expand(document, place(entries.find(({ node }) => isAlias(node)) ?? TOP)),
    placeOf: (keys) => place({ offset: nearest(keys)?.offset ?? 0, keys }),
    spellingOf(keys) {
      const node = document.getIn(keys.slice(0, -1), true);
      const found = childOf(resolved(node, document), keys.at(-1)) ?? nearest(keys)?.node;
      const [start = 0, end = 0] = resolved(found, document)?.range ?? [];
      return { text: text.slice(start, end), line: lineAt(text, start) };
    },
  };
}

interface Entry {
  keys: KeyPath;
  /** Where its key begins, or the value itself in a list. */
  offset: number;
  node: Node | undefined;
}

const TOP: Entry = { keys: [], offset: 0, node: undefined };

/** Every value, in the order of the file, down to one level past the limit. */
function listEntries(document: Document): Entry[] {
  const entries: Entry[] = [];
  const add = (value: unknown, keys: KeyPath, start: unknown): void => {
    const offset = isNode(start) ? (start.range?.[0] ?? 0) : 0;
    entries.push({ keys, offset, node: isNode(value) ? value : undefined });
    if (keys.length > MAX_DEPTH) return;
    if (isSeq(value)) value.items.forEach((item, index) => add(item, [...keys, index], item));
    if (!isMap(value)) return;
    for (const { key, value: item } of value.items) {
      add(item, [...keys, isScalar(key) ? String(key.value) : NOT_A_WORD], key);
    }
  };
  add(document.contents, [], document.contents);
  return entries;
}

const NOT_A_WORD = '?';

function firstFlaw(
  entries: Entry[],
  document: Document,
  text: string,
): { entry: Entry; problem: string; hint: string } | undefined {
  const seen = new Map<string, Entry>();
  let aliases = 0;
  for (const entry of entries) {
    const { keys, node } = entry;
    const flaw = (problem: string, hint: string): ReturnType<typeof firstFlaw> => ({
      entry,
      problem,
      hint,
    });
    const earlier = seen.get(JSON.stringify(keys));
    seen.set(JSON.stringify(keys), entry);
    if (isMap(node) && text.startsWith('{{', node.range?.[0])) {
      return flaw('expected text, but YAML reads an unquoted {{ as a mapping.', QUOTE_HINT);
    }
    if (keys.at(-1) === NOT_A_WORD) {
      return flaw('expected a word as the key.', 'Write each entry as `key: value`.');
    }
    if (earlier !== undefined) {
      const problem = `this key is already on line ${lineAt(text, earlier.offset)}.`;
      return flaw(problem, 'Remove one of the two, or merge them.');
    }
    if (keys.length > MAX_DEPTH) {
      return flaw(`nested deeper than the limit of ${MAX_DEPTH}.`, 'Check the brackets.');
    }
    if (!isAlias(node)) continue;
    if (++aliases > MAX_ALIASES) {
      return flaw(`more aliases than the limit of ${MAX_ALIASES}.`, 'Write the values out.');
    }
    if (node.resolve(document) === undefined) {
      const hint = 'Define the anchor first. If this is text that begins with *, quote it.';
      return flaw(`no anchor &${node.source} comes before this alias.`, hint);
    }
  }
  return undefined;
}

function syntaxMistake(error: YAMLError, place: Place, line: string): TestbedError {
  if (error.code === 'MULTIPLE_DOCS') {
    const hint = 'Remove the --- line, or move what follows it to a file of its own.';
    return mistake({ ...place, keys: [] }, 'expected one YAML document, but found a second.', hint);
  }
  const problem = `not valid YAML: ${error.message.slice(0, 200)}.`;
  if (/^ *[\t\u00a0]/.test(line)) return mistake(place, problem, 'Indent with plain spaces.');
  const general =
    'Check the indentation, quotes and brackets here. A command is safest in a | block.';
  return mistake(place, problem, line.includes('{{') ? QUOTE_HINT : general);
}

function expand(document: Document, firstAlias: Place): unknown {
  try {
    return document.toJS({ maxAliasCount: MAX_ALIASES + 1 });
  } catch (error) {
    if (!(error instanceof ReferenceError)) throw error;
    const problem = `the aliases expand to more than the limit of ${MAX_ALIASES} copies.`;
    throw mistake(firstAlias, problem, 'Write the values out.');
  }
}

function resolved(node: unknown, document: Document): Node | undefined {
  if (isAlias(node)) return node.resolve(document);
  return isNode(node) ? node : undefined;
}

function childOf(node: Node | undefined, key: unknown): unknown {
  return isMap(node) || isSeq(node) ? node.get(key, true) : undefined;
}
