import { format, resolveConfig } from 'prettier';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { packageFile } from '../../../src/util/locations.js';
import { profileSchema } from '../../../src/machines/profiles/schema.js';

// After a change to the schema, `npx vitest run -u test/machines/profiles/schema` writes the file anew.
it('ships the JSON Schema of the current format', async () => {
  const filepath = packageFile('templates', 'profiles', 'profile.schema.json');
  const schema = z.toJSONSchema(profileSchema, { io: 'input', target: 'draft-7' });
  const text = await format(JSON.stringify(schema), {
    ...(await resolveConfig(filepath)),
    filepath,
  });
  await expect(text).toMatchFileSnapshot(filepath);
});
