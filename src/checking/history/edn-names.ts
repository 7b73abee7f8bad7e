import { reserveHeap } from '../../util/heap.js';

/**
 * Finds the names that invocations use both as a keyword and as a string, such as `:a` and `"a"`.
 * Those are two keys or elements. A name that only an answer spells the other way is one, since a
 * client that stores a keyword may get it back as a string.
 */
export class EdnNames {
  readonly #keywords = new Set<string>();
  /** Those of the current entry come last. */
  readonly #strings: string[] = [];
  #stringCount = 0;
  readonly #entryKeywords: string[] = [];
  #entryKeywordCount = 0;

  /** `quoted` are such names, from an earlier reading. As strings, they keep their quotes. */
  constructor(readonly quoted?: ReadonlySet<string>) {}

  keyword(name: string): string {
    return (this.#entryKeywords[this.#entryKeywordCount++] = name);
  }

  string(text: string): string {
    if (this.quoted) return this.quoted.has(text) ? JSON.stringify(text) : text;
    this.#strings.push(text);
    return text;
  }

  endEntry(isInvocation: boolean): void {
    if (isInvocation) {
      for (let index = 0; index < this.#entryKeywordCount; index++) {
        const { size } = this.#keywords;
        if (this.#keywords.add(this.#entryKeywords[index] as string).size === size) continue;
        // A set doubles its table when its size passes a power of two.
        if ((size & (size - 1)) === 0) reserveHeap(48 * size);
      }
      this.#stringCount = this.#strings.length;
    } else if (this.#strings.length > this.#stringCount) this.#strings.length = this.#stringCount;
    this.#entryKeywordCount = 0;
  }

  usedBothWays(): Set<string> {
    if (this.#keywords.size === 0) return new Set();
    return new Set(this.#strings.filter((text) => this.#keywords.has(text)));
  }
}
