import Module, { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { ignored } from './debug.js';
import { inputError, messageOf, TestbedError } from './errors.js';
import { packageFile } from './locations.js';
import { markUserModuleLoaded } from './user-module-mark.js';
import { withDeadline } from './wait.js';

const PACKAGE = 'allocdb-qemu-testbed';
const IMPORT_TIMEOUT_MS = 60_000;

export interface UserModuleOptions {
  /** What the module is, as in "workload". */
  what: string;
  /** The next step if it cannot be loaded. */
  hint: string;
  signal?: AbortSignal;
}

/** The default export of a module of the user's, which can import this package from any folder. */
export async function importUserModule(path: string, options: UserModuleOptions): Promise<unknown> {
  return (await importUserExports(path, options)).default;
}

/** The same for all of its exports. */
export function importUserExports(
  path: string,
  { what, hint, signal }: UserModuleOptions,
): Promise<Record<string, unknown>> {
  const refuse = (cause: unknown): TestbedError => {
    const message = `Cannot load the ${what} ${path}: ${messageOf(cause)}`;
    return inputError(message, hint, { cause });
  };
  if (!findsPackage(path)) exposePackage();
  markUserModuleLoaded();
  const loading = import(pathToFileURL(path).href).then(withCompiledDefault, (error: unknown) =>
    Promise.reject(refuse(error)),
  );
  const onTimeout = (): Error => refuse('it was still loading after a minute.');
  return withDeadline(loading, { timeoutMs: IMPORT_TIMEOUT_MS, onTimeout, signal });
}

/**
 * To Node, the default export of a CommonJS module is all of `module.exports`. TypeScript, Babel and
 * esbuild compile `export default` to a field of that.
 */
function withCompiledDefault(module: Record<string, unknown>): Record<string, unknown> {
  const exported = Object(module.default) as Record<string, unknown>;
  const isCompiled = exported.__esModule === true || Object.keys(exported).join() === 'default';
  return isCompiled && exported.default !== undefined
    ? { ...module, ...exported, default: exported.default }
    : module;
}

function findsPackage(from: string): boolean {
  try {
    const found = createRequire(from).resolve(`${PACKAGE}/package.json`);
    // `require` also looks in NODE_PATH, where `import` does not.
    return Boolean(found) && !process.env.NODE_PATH;
  } catch (error) {
    return ignored(`looking for ${PACKAGE} beside ${from}`)(error) ?? false;
  }
}

type Resolve = (specifier: string, ...rest: unknown[]) => unknown;

/** What Node's loader has, and the types of Node 20 do not show. */
const loader = Module as typeof Module & {
  _resolveFilename: Resolve;
  registerHooks?: (hooks: {
    resolve: (specifier: string, context: unknown, next: Resolve) => unknown;
  }) => void;
};

let exposed = false;

/** Makes the package's name lead to this copy, wherever no other is installed. */
function exposePackage(): void {
  if (exposed) return;
  exposed = true;
  const ours = createRequire(packageFile('package.json'));
  const paths = new Map(
    [PACKAGE, `${PACKAGE}/package.json`].map((name) => [name, findIn(ours, name)]),
  );
  const orOurs = (
    specifier: string,
    usual: () => unknown,
    own: (path: string) => unknown,
  ): unknown => {
    try {
      return usual();
    } catch (error) {
      const path = paths.get(specifier);
      if (path === undefined) throw error;
      return own(path);
    }
  };
  // Node 20 has no hook that reaches `require`.
  const resolveFilename = loader._resolveFilename.bind(loader);
  loader._resolveFilename = (specifier, ...rest) =>
    orOurs(specifier, () => resolveFilename(specifier, ...rest), String);
  if (!loader.registerHooks) {
    return Module.register(pathToFileURL(packageFile('templates', 'module-hooks.mjs')));
  }
  loader.registerHooks({
    resolve: (specifier, context, next) =>
      orOurs(
        specifier,
        () => next(specifier, context),
        (path) => ({ url: pathToFileURL(path).href, shortCircuit: true }),
      ),
  });
}

function findIn(require: NodeJS.Require, name: string): string | undefined {
  try {
    return require.resolve(name);
  } catch (error) {
    return ignored(`resolving ${name} from within itself`)(error);
  }
}
