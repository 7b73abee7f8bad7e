/** "Did you mean …? " for the known word nearest to `word`, or nothing where none is near. */
export function didYouMean(word: string, known: readonly string[]): string {
  const given = simplified(word).slice(0, 64);
  const [nearest] = known
    .map((name) => ({ name, edits: editsBetween(given, simplified(name)) }))
    .filter(({ name, edits }) => edits <= Math.max(1, name.length / 3))
    .sort((a, b) => a.edits - b.edits);
  return nearest === undefined ? '' : `Did you mean \`${nearest.name}\`? `;
}

function simplified(word: string): string {
  return word.toLowerCase().replace(/[-_ ]/g, '');
}

/** The edit distance, in which swapping two neighbours counts as one edit. */
function editsBetween(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Infinity;
  for (let i = 0; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const replace = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swap = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : Infinity;
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, replace, swap));
    }
  }
  return at(a.length, b.length);
}
