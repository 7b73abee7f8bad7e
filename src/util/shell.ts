/** One word for a POSIX shell, whatever characters it holds. */
export function quote(word: string): string {
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** A command line that a POSIX shell splits back into exactly these words. */
export function commandLine(words: readonly string[]): string {
  return words.map(quote).join(' ');
}
