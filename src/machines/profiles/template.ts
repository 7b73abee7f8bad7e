import Mustache, { type TemplateSpans } from 'mustache';
import { messageOf } from '../../util/errors.js';
import { commandLine } from '../../util/shell.js';
import { didYouMean } from '../../util/suggest.js';
import { mistake, shown, type Place } from './place.js';

const MAX_SECTION_DEPTH = 8;
const MAX_OUTPUT = 4 * 2 ** 20;

/** A list that is also one value: its words with spaces between. */
export class Words extends Array<string> {}

type Value = string | number | boolean | Words | Variables[];
export interface Variables {
  [name: string]: Value;
}

export interface Template {
  text: string;
  /** Where the tag that spans these offsets of `text` is in the user's files. */
  placeOf(start: number, end: number): Place;
}

export interface TemplateScope {
  variables: Variables;
  /** Why a variable that exists elsewhere does not exist here, by its name. */
  absent?: Readonly<Record<string, string>>;
}

/** Fills in a template, with the values as they are. */
export function renderText(template: Template, scope: TemplateScope): string {
  return render(template, scope, (words) => words.join(' '));
}

/**
 * Fills in a shell script, in which each value stays one word however its tag is written. Quoting
 * protects a value only where the shell takes the quotes for syntax, so `parses` is asked about
 * each tag that needs them: a script that parses with nonsense in its place has it inside quotes.
 */
export function renderCommand(
  template: Template,
  scope: TemplateScope,
  parses?: (script: string) => boolean,
): string {
  const quotedTags = new Map<number, Tag>();
  const script = render(template, scope, (words, tag) => {
    const line = commandLine(words);
    if (line.includes("'")) quotedTags.set(tag[2], tag);
    return line;
  });
  for (const [, name, start, end] of quotedTags.values()) {
    const inComment = /(^|\n)\s*#.*$/.test(template.text.slice(0, start));
    const probe = render(template, scope, (words, tag) =>
      tag[2] === start ? ';|;' : commandLine(words),
    );
    if (inComment || !parses?.(probe)) continue;
    throw mistake(
      template.placeOf(start, end),
      `the value of ${name} needs quoting, which does not work inside quotes or a here-document.`,
      `Move the tag outside them. It arrives quoted, so \`value={{${name}}}\` and then "$value" is safe.`,
    );
  }
  return script;
}

/** Its type, its name, and the offsets of its start and end. */
type Tag = [string, string, number, number];

function render(
  template: Template,
  scope: TemplateScope,
  write: (words: readonly string[], tag: Tag) => string,
): string {
  // A writer of our own, as the shared one would cache every template for ever.
  const writer = new Mustache.Writer();
  checkTags(parse(writer, template), template, scope);
  writer.escapedValue = writer.unescapedValue = (token, context) => {
    const tag = token as unknown as Tag;
    return write(wordsOf(context.lookup(tag[1]) as Value), tag);
  };
  return writer.render(template.text, scope.variables);
}

function wordsOf(value: Value): readonly string[] {
  if (value instanceof Words) return value;
  return Array.isArray(value) ? [] : [String(value)];
}

const LITERAL_HINT = 'For literal braces, first change the delimiters, as with {{=<% %>=}}.';

function parse(writer: Mustache.Writer, template: Template): TemplateSpans {
  try {
    return writer.parse(template.text) as TemplateSpans;
  } catch (error) {
    const [, reason = messageOf(error), at] = /^(.*) at (\d+)$/s.exec(messageOf(error)) ?? [];
    // Mustache reports the offset at which it noticed, which can be far past the tag at fault.
    const section = /^Unclosed section "(.*)"$/s.exec(reason)?.[1];
    const before = template.text.slice(0, Number(at ?? template.text.length) + 2);
    const opening = section === undefined ? ['{{'] : [`#${section}`, `^${section}`];
    const start = Math.max(0, ...opening.map((tag) => before.lastIndexOf(tag)));
    throw mistake(
      template.placeOf(start, start + 2),
      `not a valid template: ${reason.slice(0, 100)}.`,
      `Close each {{ with }}, and each {{#name}} with {{/name}}. ${LITERAL_HINT}`,
    );
  }
}

/**
 * Mustache takes an unknown name for empty text. This refuses it, even in a section that is not
 * rendered for this guest, and refuses nested loops that would fill the memory.
 */
function checkTags(all: TemplateSpans, template: Template, scope: TemplateScope): void {
  let size = 0;
  const check = (spans: TemplateSpans, known: Variables, copies: number, depth: number): void => {
    for (const [type, name, start, end, inner] of spans) {
      const refuse = (problem: string, hint: string): Error =>
        mistake(template.placeOf(start, end), problem, hint);
      const value = Object.hasOwn(known, name) ? known[name] : undefined;
      const isText = value instanceof Words || typeof value === 'string';
      size += copies * (end - start + (isText ? wordsOf(value).join(' ').length : 0));
      if (size > MAX_OUTPUT || depth > MAX_SECTION_DEPTH) {
        const limits = `${MAX_SECTION_DEPTH} nested sections and ${MAX_OUTPUT / 2 ** 20} MiB of output`;
        throw refuse(`the template is past the limits of ${limits}.`, 'Nest fewer sections.');
      }
      if (type === 'text' || type === '!' || type === '=') continue;
      if (type === '>') throw refuse('partials are not supported.', 'Write the text out here.');
      if (value === undefined) {
        const names = Object.keys(known);
        const reason = new Map(Object.entries(scope.absent ?? {})).get(name);
        throw refuse(
          `unknown variable ${shown(name)}. Known here: ${names.join(', ')}.`,
          reason ?? (didYouMean(name, names).trim() || `Use one of those names. ${LITERAL_HINT}`),
        );
      }
      if (Array.isArray(inner)) {
        // A lone replica has no peers to learn the names from, but they are those of `replicas`.
        const loop = type === '#' && Array.isArray(value) ? value : undefined;
        const [replica] = loop === undefined ? [] : ((known.replicas ?? []) as Variables[]);
        const item = loop instanceof Words ? { '.': loop.join(' ').slice(0, 256) } : replica;
        check(inner, { ...known, ...item }, copies * (loop?.length ?? 1), depth + 1);
      } else if (Array.isArray(value) && !(value instanceof Words)) {
        const hint = `Loop over it, as in {{#${name}}}{{address}} {{/${name}}}.`;
        throw refuse(`expected a single value, but ${name} is a list.`, hint);
      }
    }
  };
  check(all, scope.variables, 1, 0);
}
