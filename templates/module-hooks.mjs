// A hook for Node's module loader. It resolves this package's name for a module of the user's that
// lies in a folder where the package is not installed.
const NAME = /^allocdb-qemu-testbed(\/|$)/;

export async function resolve(specifier, context, nextResolve) {
  try {
    return await nextResolve(specifier, context);
  } catch (error) {
    if (!NAME.test(specifier)) throw error;
    // From inside a package, its own name leads to its own exports.
    return nextResolve(specifier, { ...context, parentURL: import.meta.url });
  }
}
