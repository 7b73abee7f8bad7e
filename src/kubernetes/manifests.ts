import { readFile } from 'node:fs/promises';
import { Document, parseAllDocuments, Scalar, visit } from 'yaml';
import { packageFile } from '../util/locations.js';
import { unicodeEscape } from '../util/printable.js';

/** An object of Kubernetes' API. */
export interface KubernetesManifest {
  apiVersion: string;
  kind: string;
  metadata: { name: string; [field: string]: unknown };
  [field: string]: unknown;
}

type Values = Readonly<Record<string, unknown>>;

const TAGS = /\{\{(\w+)\}\}/g;
const SPREAD_TAG = /^\{\{\.\.\.(\w+)\}\}$/;
const LONE_TAG = /^\{\{(\w+)\}\}$/;

/** Readers of YAML 1.1 refuse these, or take them for line breaks, unless they are escaped. */
const UNPRINTABLE = /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g;

/**
 * The documents of a YAML file under templates/. Tags are filled in after it is parsed, so no value
 * can add structure. A string that is just `{{name}}` becomes the value, of whatever type, and an
 * undefined one takes its key or list item away. Elsewhere in a string or key, a tag becomes text.
 * The list item `{{...name}}` becomes the items of a list.
 */
export async function fillTemplate<T = KubernetesManifest>(
  path: string,
  values: Values,
): Promise<T[]> {
  const documents = parseAllDocuments(await readFile(packageFile('templates', path), 'utf8'));
  const valueOf = (name: string): unknown => {
    if (!Object.hasOwn(values, name)) throw new Error(`${path} needs a value for ${name}.`);
    return values[name];
  };
  const fillText = (text: string): string =>
    text.replace(TAGS, (_, name: string) => {
      const value = valueOf(name);
      if (typeof value === 'string' || typeof value === 'number') return String(value);
      throw new Error(`${path} needs text for ${name}.`);
    });
  const fill = (node: unknown): unknown => {
    if (typeof node === 'string') {
      const name = LONE_TAG.exec(node)?.[1];
      return name === undefined ? fillText(node) : valueOf(name);
    }
    if (Array.isArray(node)) return node.flatMap(fillItem).filter((item) => item !== undefined);
    if (typeof node !== 'object' || node === null) return node;
    const entries = Object.entries(node).map(([key, value]) => [fillText(key), fill(value)]);
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
  };
  const fillItem = (item: unknown): unknown => {
    const name = typeof item === 'string' ? SPREAD_TAG.exec(item)?.[1] : undefined;
    return name === undefined ? [fill(item)] : valueOf(name);
  };
  return documents.map((document) => fill(document.toJS()) as T);
}

/** One stream for `kubectl apply -f -`, which reads YAML 1.1: there a bare `no` or `0o17` is no string. */
export function formatManifests(manifests: readonly object[]): string {
  return manifests.map(formatManifest).join('---\n');
}

function formatManifest(manifest: object): string {
  const document = new Document(manifest, { aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_, node) {
      if (typeof node.value === 'string') node.type = styleOf(node.value);
    },
  });
  return document
    .toString({ lineWidth: 0, doubleQuotedAsJSON: true })
    .replace(UNPRINTABLE, unicodeEscape);
}

function styleOf(text: string): Scalar.Type {
  if (/^(y|n|yes|no|on|off|true|false|null)$/i.test(text)) return Scalar.QUOTE_DOUBLE;
  if (/^(--)?[A-Za-z/][\w./=-]*$/.test(text)) return Scalar.PLAIN;
  const lines = /^\S[^]*\S\n$/.test(text) && !/(?![\n\t])\p{C}|[\u2028\u2029]/u.test(text);
  return lines ? Scalar.BLOCK_LITERAL : Scalar.QUOTE_DOUBLE;
}
