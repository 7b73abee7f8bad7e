import { quote } from '../../util/shell.js';
import { mistake } from './place.js';
import { inlineTemplate, type Source } from './source.js';
import { renderText, type TemplateScope } from './template.js';

/** The lines that export the profile's `env`, for the top of each command on a replica. */
export function renderEnvironment(source: Source, scope: TemplateScope): string {
  const lines = Object.entries(source.profile.env ?? {}).map(([name, value]) => {
    const keys = ['env', name];
    if (!/^[A-Za-z_]\w*$/.test(name)) {
      const problem = 'expected a name of letters, digits and _, with no digit first.';
      throw mistake(source.placeOf(keys), problem, 'Write it as `NAME: value`.');
    }
    if (name.startsWith('TESTBED_')) {
      const problem = 'the testbed sets the variables that begin with TESTBED_.';
      throw mistake(source.placeOf(keys), problem, 'Rename it.');
    }
    // YAML reads 1.10 as 1.1 and 0022 as 22, and the service must get what was written.
    const written = typeof value === 'string' ? value : source.spellingOf(keys).text.trim();
    const text = renderText(inlineTemplate(source, keys, written), scope);
    if (text.includes('\0')) {
      throw mistake(source.placeOf(keys), 'a variable cannot hold a zero byte.', 'Remove it.');
    }
    if (name === 'PATH' && /\$\{?PATH/.test(text)) {
      const hint = 'Write out every folder, as in /opt/kv/bin:/usr/local/bin:/usr/bin:/bin.';
      throw mistake(source.placeOf(keys), 'no shell expands $PATH here.', hint);
    }
    return `export ${name}=${quote(text)}\n`;
  });
  return lines.join('');
}
