/** What one replica showed in one round: a value for each key, as far as it got. A digest has one key. */
export interface Reading {
  replica: number;
  values: ReadonlyMap<string, string>;
  /** Why it did not get further. */
  error?: string;
}

interface Track {
  /** By key, each value that the replica has shown. */
  seen: Map<string, Set<string>>;
  latest: Map<string, string>;
  changes: number;
}

/**
 * What the replicas have shown since the cluster recovered. They agree on a key once all have shown
 * one value for it, even if at different times: the state may still change, and they are not read at one instant.
 */
export class ReplicaStates {
  readonly #tracks = new Map<number, Track>();
  #differing: readonly string[];

  constructor(replicas: readonly number[], keys: readonly string[]) {
    this.#differing = keys;
    for (const replica of replicas)
      this.#tracks.set(replica, { seen: new Map(), latest: new Map(), changes: 0 });
  }

  /** Those that are still compared. */
  get replicas(): number[] {
    return [...this.#tracks.keys()];
  }

  /** The keys on which they have not agreed yet. */
  get differing(): readonly string[] {
    return this.#differing;
  }

  /** How often a reading of this replica was not the same as the one before. */
  changesOf(replica: number): number {
    return this.#tracks.get(replica)?.changes ?? 0;
  }

  valueOf(replica: number, key: string): string {
    return this.#tracks.get(replica)?.latest.get(key) ?? '';
  }

  /** Whether this replica and another have last shown different values for a key. */
  differs(replica: number): boolean {
    const own = this.#tracks.get(replica)?.latest;
    return [...this.#tracks.values()].some(({ latest }) =>
      this.#differing.some(
        (key) => own?.has(key) && latest.has(key) && latest.get(key) !== own.get(key),
      ),
    );
  }

  /** Returns whether any replica has shown something new. */
  add(readings: readonly Reading[]): boolean {
    const changed = readings.filter((reading) => this.#addOne(reading));
    this.#forgetAgreed();
    return changed.length > 0;
  }

  leaveOut(replica: number): void {
    this.#tracks.delete(replica);
    this.#forgetAgreed();
  }

  #addOne({ replica, values }: Reading): boolean {
    const track = this.#tracks.get(replica);
    const news = [...values].filter(([key, value]) => track?.latest.get(key) !== value);
    if (track === undefined || news.length === 0) return false;
    for (const [key, value] of news) {
      track.latest.set(key, value);
      track.seen.set(key, (track.seen.get(key) ?? new Set<string>()).add(value));
    }
    track.changes++;
    return true;
  }

  #forgetAgreed(): void {
    const tracks = [...this.#tracks.values()];
    const isAgreed = (key: string): boolean =>
      [...(tracks[0]?.seen.get(key) ?? [])].some((value) =>
        tracks.every(({ seen }) => seen.get(key)?.has(value)),
      );
    this.#differing = this.#differing.filter((key) => !isAgreed(key));
  }
}
