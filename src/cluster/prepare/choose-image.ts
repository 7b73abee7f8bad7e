import { basename } from 'node:path';
import { describeImage } from '../../machines/images/base-image.js';
import { checkRunsInGuest } from '../../machines/images/binary-check.js';
import { defaultCloudImageUrl, obtainCloudImage } from '../../machines/images/cloud.js';
import { leanRecipe, leanRuntime, obtainLeanImage } from '../../machines/images/lean.js';
import { locateImages } from '../../machines/images/linked-images.js';
import { hostFoldersOf, listFolder } from '../../machines/profiles/host-folder.js';
import type { Service } from '../../machines/profiles/service.js';
import { hostFilesOf } from '../../machines/seed/build.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { exists } from '../../util/files.js';
import type { Missing } from '../../util/prerequisites.js';
import type { Context } from '../../util/progress.js';
import type { Manifest } from './manifest.js';
import type { Settings } from './settings.js';

/** How a workspace gets its image: what the host needs for it, and the function that gets it. */
export interface ImageSource {
  buildsLeanImage: boolean;
  missing: Missing[];
  obtain: (context: Context) => Promise<Manifest['images']>;
}

export async function chooseImage(
  workspace: Workspace,
  settings: Settings,
  service: Service,
  earlier?: Manifest,
  pathWasGiven = true,
): Promise<ImageSource> {
  const source = { buildsLeanImage: false, missing: [] };
  // A newer release of ours would build another image, and the workspace would lose its snapshots.
  const isSame =
    earlier && request(earlier.settings, earlier.service) === request(settings, service);
  if (isSame && (await locateImages(workspace, earlier.images)).every(Boolean)) {
    return { ...source, obtain: () => Promise.resolve(earlier.images) };
  }
  if (settings.image === 'lean') {
    const recipe = await leanRecipe(settings.arch, service.packages);
    const obtain: ImageSource['obtain'] = async (context) => {
      await obtainLeanImage(recipe, context);
      return [await describeImage(recipe.path)];
    };
    return { ...source, buildsLeanImage: !(await exists(recipe.path)), obtain };
  }
  const path = settings.baseImagePath;
  const obtain: ImageSource['obtain'] = async (context) => {
    const url = settings.baseImageUrl ?? defaultCloudImageUrl(settings.arch);
    const found = await obtainCloudImage({ url, path, sha256: settings.baseImageSha256 }, context);
    const base = await describeImage(found.path);
    if (service.packages.length === 0) return [base];
    const { obtainLayer } = await import('./package-layer.js');
    const layer = await obtainLayer(base, settings, service.packages, context);
    return [await describeImage(layer), base];
  };
  // Only a path that the user has just named is a request to download.
  const lost = path !== undefined && !pathWasGiven && !(await exists(path));
  const fix = 'Give --base-image-path: where the image is now, or the same path to download it.';
  return { ...source, missing: lost ? [{ what: `the base image ${path}`, fix }] : [], obtain };
}

/** Refuses a program that could not start in a guest. Only a built lean image can say what it holds. */
export async function checkPrograms(
  service: Service,
  { arch, image }: Settings,
  built?: string,
): Promise<void> {
  const files = [service.control, ...service.replicas].flatMap((guest) => guest.files);
  // What a folder holds is not checked: a package may bring builds for several systems.
  const folders = hostFoldersOf(files);
  const paths = hostFilesOf(service).filter((path) => !folders.includes(path));
  if (paths.length === 0) return;
  const runtime = image === 'lean' && built !== undefined ? await leanRuntime(built) : undefined;
  // A profile may bring a program's libraries along with it.
  runtime?.libraries.push(...files.map(({ to }) => basename(to)));
  for (const folder of runtime ? folders : [])
    for (const { path } of await listFolder(folder)) runtime?.libraries.push(basename(path));
  for (const path of paths) await checkRunsInGuest(path, { arch, ...runtime });
}

function request(settings: Settings, { packages }: Service): string {
  const { image, arch, baseImagePath, baseImageUrl, baseImageSha256, aptSource } = settings;
  const base = [baseImagePath, baseImageUrl, baseImageSha256];
  return JSON.stringify([image, arch, base, aptSource, packages.toSorted()]);
}
