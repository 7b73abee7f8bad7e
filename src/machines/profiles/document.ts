import {
  isAlias,
  isMap,
  isNode,
  isSeq,
  parseDocument,
  type Document,
  type Node,
  type YAMLError,
} from 'yaml';
import type { TestbedError } from '../../util/errors.js';
import { lineAt } from '../../util/text.js';
import { firstFlaw, listEntries, MAX_ALIASES, QUOTE_HINT, type Entry } from './entries.js';
import { mistake, type KeyPath, type Place } from './place.js';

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
  if (flaw !== undefined && (error === undefined || flaw.offset <= error.pos[0])) {
    throw mistake(place(flaw), flaw.problem, flaw.hint);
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
    data: expand(
      document,
      place(entries.find(({ node }) => isAlias(node)) ?? { offset: 0, keys: [] }),
    ),
    placeOf: (keys) => place({ offset: nearest(keys)?.offset ?? 0, keys }),
    spellingOf(keys) {
      const node = document.getIn(keys.slice(0, -1), true);
      const found = childOf(resolved(node, document), keys.at(-1)) ?? nearest(keys)?.node;
      const [start = 0, end = 0] = resolved(found, document)?.range ?? [];
      return { text: text.slice(start, end), line: lineAt(text, start) };
    },
  };
}

function syntaxMistake(error: YAMLError, place: Place, line: string): TestbedError {
  if (error.code === 'MULTIPLE_DOCS') {
    const hint = 'Remove the --- line, or move what follows it to a file of its own.';
    return mistake({ ...place, keys: [] }, 'expected one YAML document, but found a second.', hint);
  }
  const problem = `not valid YAML: ${error.message.slice(0, 200)}.`;
  if (line.includes('\u00a0')) {
    return mistake(place, problem, 'Replace the no-break space on this line with a plain one.');
  }
  if (/^ *\t/.test(line)) return mistake(place, problem, 'Indent with plain spaces.');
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
