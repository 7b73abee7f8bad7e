import { isAlias, isMap, isNode, isScalar, isSeq, type Document, type Node } from 'yaml';
import { lineAt } from '../../util/text.js';
import type { KeyPath } from './place.js';

const MAX_DEPTH = 16;
export const MAX_ALIASES = 100;
export const QUOTE_HINT =
  "Put the whole value in single quotes, as in '{{binary}}', or in a | block.";

/** Stands in a key path for a key that is a list, a mapping or an alias. */
const NOT_A_WORD = '?';

/** One value of a YAML document. */
export interface Entry {
  keys: KeyPath;
  /** Where its key begins, or the value itself in a list. */
  offset: number;
  node: Node | undefined;
}

/** Every value, in the order of the file, down to one level past the limit. */
export function listEntries(document: Document): Entry[] {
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

interface Flaw {
  problem: string;
  hint: string;
}

/** The first entry that is past a limit, or that YAML would not read as its author meant. */
export function firstFlaw(
  entries: Entry[],
  document: Document,
  text: string,
): (Entry & Flaw) | undefined {
  const seen = new Map<string, Entry>();
  let aliases = 0;
  const flawOf = ({ keys, node }: Entry): Flaw | undefined => {
    const earlier = seen.get(JSON.stringify(keys));
    if (earlier !== undefined) {
      const problem = `this key is already on line ${lineAt(text, earlier.offset)}.`;
      return { problem, hint: 'Remove one of the two, or merge them.' };
    }
    if (keys.at(-1) === NOT_A_WORD) {
      return { problem: 'expected a word as the key.', hint: 'Write each entry as `key: value`.' };
    }
    if (keys.length > MAX_DEPTH) {
      const problem = `nested deeper than the limit of ${MAX_DEPTH}.`;
      return { problem, hint: 'Check the brackets and the indentation.' };
    }
    if (!isAlias(node)) return node && misreading(node, text);
    if (++aliases > MAX_ALIASES) {
      const problem = `more aliases than the limit of ${MAX_ALIASES}.`;
      return { problem, hint: 'Write the values out.' };
    }
    if (node.resolve(document) !== undefined) return undefined;
    const hint = 'Define the anchor first. If this is text that begins with *, quote it.';
    return { problem: `no anchor &${node.source} comes before this alias.`, hint };
  };
  for (const entry of entries) {
    const flaw = flawOf(entry);
    if (flaw !== undefined) return { ...entry, ...flaw };
    seen.set(JSON.stringify(entry.keys), entry);
  }
  return undefined;
}

/** Mustache and shell syntax that means something else to YAML. */
function misreading(node: Node, text: string): Flaw | undefined {
  const [start, end] = node.range ?? [];
  if (isMap(node) && text.startsWith('{{', start)) {
    const problem = 'expected text, but YAML reads an unquoted {{ as a mapping.';
    return { problem, hint: QUOTE_HINT };
  }
  if (node.tag === '!') {
    return { problem: 'YAML takes a leading ! for a tag, and drops it.', hint: QUOTE_HINT };
  }
  const folded = isScalar(node) && node.type !== 'BLOCK_LITERAL' && node.type !== 'QUOTE_DOUBLE';
  if (folded && text.slice(start, end).includes('\\\n') && String(node.value).includes('\\ ')) {
    const problem = 'YAML joins these lines, so the \\ at the end of one would escape a space.';
    return { problem, hint: 'Put the command in a | block, which keeps its lines.' };
  }
  return undefined;
}
