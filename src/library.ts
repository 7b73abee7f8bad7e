// The entry of the library's bundle. The bundler renames a class that mentions itself, as in
// `_TestbedError`, and users would meet that name in every error that Node prints.
import * as library from './index.js';

export * from './index.js';

for (const [name, value] of Object.entries(library)) {
  if (typeof value === 'function') Object.defineProperty(value, 'name', { value: name });
}
