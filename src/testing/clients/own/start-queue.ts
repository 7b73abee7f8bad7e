interface Start {
  spare: boolean;
  begin: () => void;
}

const AT_ONCE = 4;

/**
 * Lets the programs of one guest start in turn. All at once, as after a power cut, they would slow
 * down each other and the service. Spare clients go last, and alone.
 */
export class StartQueue {
  readonly #waiting: Start[] = [];
  #starting = 0;

  /** Until one runs, the first starts alone: it fills caches for the rest, such as Python's bytecode. */
  constructor(private readonly anyRuns: () => boolean) {}

  /** Resolves when it is the caller's turn, which it must end with `done`. */
  turn(spare: boolean): Promise<void> {
    return new Promise((begin) => {
      this.#waiting.push({ spare, begin });
      this.#advance();
    });
  }

  done(): void {
    this.#starting--;
    this.#advance();
  }

  #advance(): void {
    for (;;) {
      const next = this.#waiting.find(({ spare }) => !spare) ?? this.#waiting[0];
      if (next === undefined) return;
      if (this.#starting >= (next.spare || !this.anyRuns() ? 1 : AT_ONCE)) return;
      this.#waiting.splice(this.#waiting.indexOf(next), 1);
      this.#starting++;
      next.begin();
    }
  }
}
