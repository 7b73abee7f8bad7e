import { hostArch } from '../../util/arch.js';
import { exists } from '../../util/files.js';
import { refuseMissing } from '../../util/prerequisites.js';
import type { Context } from '../../util/progress.js';
import { leanRecipe, obtainLeanImage } from '../../machines/images/lean.js';
import { packagesOf } from '../../machines/profiles/load.js';
import { readSource } from '../../machines/profiles/source.js';
import { missingPrerequisites } from './prerequisites.js';

/** Puts the lean image of a profile in the cache, and returns its path. It needs none of the profile's files. */
export async function buildProfileImage(profile: string, context: Context): Promise<string> {
  const arch = hostArch();
  const recipe = await leanRecipe(arch, packagesOf(await readSource(profile)));
  if (await exists(recipe.path)) return recipe.path;
  const purpose = { arch, usesFirmware: false, buildsLeanImage: true };
  refuseMissing(await missingPrerequisites(purpose), arch);
  await obtainLeanImage(recipe, context);
  return recipe.path;
}
