// What a launch plan, and so a snapshot, records as the service of guests whose files differ. Neither
// form equals the digest of any service, so nothing takes such a cluster for one that is up to date.

/** While a `deploy` to all guests is under way, or after one that failed. The next boot finishes it. */
export function unfinishedDeploy(digest: string): string {
  return `${digest} unfinished`;
}

/** After a deploy of the service `digest` to `deployed`. `recorded` is from before it. */
export function afterDeploy(
  recorded: string,
  digest: string,
  deployed: readonly number[],
  guests: readonly number[],
): string {
  if (recorded === digest) return digest;
  const earlier = guestsWith(recorded, digest);
  const current = guests.filter((id) => deployed.includes(id) || earlier.includes(id));
  return current.length === guests.length ? digest : `${digest} on ${current.join(',')}`;
}

/** Whether some guests have been told to keep their files, and so do not install `digest` at a boot. */
export function keepsOlderFiles(recorded: string, digest: string): boolean {
  return recorded.startsWith(`${digest} on `);
}

function guestsWith(recorded: string, digest: string): number[] {
  if (!keepsOlderFiles(recorded, digest)) return [];
  return (recorded.slice(digest.length).match(/\d+/g) ?? []).map(Number);
}
