const MAX_TEXT = 120;

/** One UTF-16 code unit as JSON spells it: `\u001b`. */
export function unicodeEscape(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Shortens text from a service or a user, and spells out what a terminal would act on. */
export function printable(text: string): string {
  const short = text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text;
  return escapeControls(short);
}

/** Spells out control characters, and those that XML cannot hold or that reorder text. */
export function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}\ufffe\uffff]/gu, unicodeEscape);
}
