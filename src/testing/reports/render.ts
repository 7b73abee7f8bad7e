import { readFile } from 'node:fs/promises';
import Mustache from 'mustache';
import { packageFile } from '../../util/locations.js';
import { escapeControls } from '../../util/printable.js';

export function readTemplate(name: string): Promise<string> {
  return readFile(packageFile('templates', 'report', name), 'utf8');
}

/** Fills a template of HTML or XML. Whatever a value holds, it comes out as text. */
export async function render(name: string, view: object, partials: string[] = []): Promise<string> {
  const load = (part: string): Promise<string> => readTemplate(`${part}.mustache`);
  const parts = await Promise.all(partials.map(async (part) => [part, await load(part)] as const));
  return Mustache.render(await load(name), view, Object.fromEntries(parts), { escape });
}

function escape(value: unknown): string {
  const lines = String(value)
    .split('\n')
    .map((line) => escapeControls(line));
  return lines.join('\n').replace(/[&<>"'\n]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** An object as a list, since a template cannot loop over keys. */
export function namedValues(values: object): object[] {
  return Object.entries(values).map(([name, value]: [string, unknown]) => ({ name, value }));
}
