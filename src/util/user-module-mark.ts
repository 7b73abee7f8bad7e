/** Global, because the command line's bundles each have a copy of this file. */
const MARK = Symbol.for('allocdb-qemu-testbed.user-module');

export function markUserModuleLoaded(): void {
  Reflect.set(globalThis, MARK, true);
}

/** Whether code of the user's has run in this thread. */
export function hasLoadedUserModule(): boolean {
  return MARK in globalThis;
}
