import { hostPath } from './files.js';
import type { ServiceClient } from './service.js';
import { inlineTemplate, type Source } from './source.js';
import { renderText, Words, type TemplateScope } from './template.js';

export function readClient(source: Source, scope: TemplateScope): ServiceClient | undefined {
  const { client } = source.profile;
  if (client === undefined) return undefined;
  if (typeof client === 'string') {
    return { path: hostPath(source, client), on: 'control', args: [] };
  }
  const args = client.args.flatMap((given, index) => {
    const keys = ['client', 'args', index];
    // YAML would make 1 of 1.0.
    const text = typeof given === 'number' ? source.spellingOf(keys).text : given;
    const whole = scope.variables[/^\{\{\s*(\w+)\s*\}\}$/.exec(text)?.[1] ?? ''];
    return whole instanceof Words
      ? [...whole]
      : renderText(inlineTemplate(source, keys, text), scope);
  });
  return { path: hostPath(source, client.path), on: client.on, args };
}
