import { EMPTY, NONE, type Access } from './register-steps.js';

/**
 * A delete writes the initial value again, which rules out the fast search for values that are written
 * once. If there is only one, and the times tell for each read of that value whether it saw the delete,
 * the delete gets a value of its own. The same orders fit as before. Otherwise nothing is changed.
 */
export function withDeletionApart(accesses: readonly Access[]): readonly Access[] {
  const [deletion, another] = accesses.filter(({ puts }) => puts === EMPTY);
  if (deletion === undefined || another !== undefined) return accesses;
  let deleted = EMPTY;
  /** By then, the register had certainly been written. */
  let writtenBy = Infinity;
  for (const { sees, puts, avoids, start, end } of accesses) {
    if (avoids === EMPTY || (start === deletion.start && sees === EMPTY)) return accesses;
    deleted = Math.max(deleted, sees + 1, puts + 1, avoids + 1);
    if (puts !== NONE || sees > EMPTY) writtenBy = Math.min(writtenBy, end);
  }
  const isAmbiguous = ({ sees, start, end }: Access): boolean =>
    sees === EMPTY && start < writtenBy && end > deletion.start;
  if (accesses.some(isAmbiguous)) return accesses;
  return accesses.map((access) => {
    if (access === deletion) return { ...access, puts: deleted };
    return access.sees === EMPTY && access.start > writtenBy
      ? { ...access, sees: deleted }
      : access;
  });
}
