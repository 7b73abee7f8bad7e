/** Runs tasks in the order they came. Shared tasks overlap one another; the others run alone. */
export class Queue {
  /** Ends with the last task that runs alone. */
  private barrier: Promise<unknown> = Promise.resolve();
  private readonly sharing = new Set<Promise<unknown>>();

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = Promise.all([this.barrier, ...this.sharing]).then(task);
    this.barrier = result.then(ignore, ignore);
    return result;
  }

  share<T>(task: () => Promise<T>): Promise<T> {
    const result = this.barrier.then(task);
    const ended: Promise<unknown> = result
      .then(ignore, ignore)
      .then(() => this.sharing.delete(ended));
    this.sharing.add(ended);
    return result;
  }
}

function ignore(): void {}
