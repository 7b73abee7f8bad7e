type AsyncFunction = (...args: never[]) => Promise<unknown>;

/** An asynchronous function of a module that is loaded when the function is first called. */
export function lazily<Name extends string, Module extends Record<Name, AsyncFunction>>(
  name: Name,
  load: () => Promise<Module>,
): Module[Name] {
  const call: AsyncFunction = async (...args) => (await load())[name](...args);
  return call as Module[Name];
}
