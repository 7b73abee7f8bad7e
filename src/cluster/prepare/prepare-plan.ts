import { exists } from '../../util/files.js';
import { refuseMissing, type Missing } from '../../util/prerequisites.js';
import { warn, type Context } from '../../util/progress.js';
import { loadService } from '../../machines/profiles/load.js';
import type { Service } from '../../machines/profiles/service.js';
import { hostFilesOf } from '../../machines/seed/build.js';
import { readLayout } from '../../machines/workspace/layout.js';
import type { Workspace } from '../../machines/workspace/paths.js';
import { checkPrograms, chooseImage, type ImageSource } from './choose-image.js';
import { refuseReshaping } from './disks.js';
import { earlierSettings, manifestFile, type Manifest } from './manifest.js';
import { missingPrerequisites } from './prerequisites.js';
import { resolveSettings, type PrepareSettings, type Settings } from './settings.js';

/** What a `prepare` is to make. */
export interface Decision {
  settings: Settings;
  service: Service;
  source: ImageSource;
  earlier: Manifest | undefined;
}

/** Checks everything that can be checked without writing. */
export async function decide(
  workspace: Workspace,
  given: PrepareSettings,
  context: Context,
): Promise<Decision> {
  const earlier = await manifestFile(workspace).read();
  const settings = resolveSettings(
    given,
    earlier ? earlierSettings(workspace, earlier) : await settingsInLayout(workspace),
  );
  const { arch, profile, replicas, localClusterBin: binary, binaries, set } = settings;
  // A remembered name can be unset even if the profile has since dropped it.
  const unset = given.unset?.filter((name) => !Object.hasOwn(earlier?.settings.set ?? {}, name));
  const newBinaries = Object.keys(given.binaries ?? {});
  const service = await loadService({
    profile,
    replicas,
    binary,
    binaries,
    newBinaries,
    set,
    unset,
  });
  if (earlier) refuseReshaping(earlier, settings, service);
  const source = await chooseImage(
    settings,
    service,
    earlier,
    !earlier || given.baseImagePath !== undefined,
  );
  const purpose = {
    arch,
    usesFirmware: settings.boot === 'uefi',
    buildsLeanImage: source.buildsLeanImage,
  };
  refuseMissing(
    [
      ...(await missingPrerequisites(purpose)),
      ...source.missing,
      ...(await missingFiles(service, settings)),
    ],
    arch,
  );
  await checkPrograms(service, settings);
  if (given.localClusterBin !== undefined && !hostFilesOf(service).includes(binary)) {
    warn(context, `The profile ${service.name} has no {{binary}}, so ${binary} is not used.`);
  }
  return { settings, service, source, earlier };
}

/** What AllocDB's own tool recorded, which only ever made cloud guests. */
async function settingsInLayout(workspace: Workspace): Promise<Partial<Settings>> {
  const layout =
    (await exists(workspace.id)) && (await exists(workspace.sshConfig))
      ? undefined
      : await readLayout(workspace.layout);
  if (layout === undefined) return {};
  const { arch, base_image_url: baseImageUrl, base_image_path: baseImagePath } = layout;
  return {
    arch,
    image: 'cloud',
    baseImageUrl,
    baseImagePath,
    localClusterBin: layout.local_cluster_binary_path,
  };
}

async function missingFiles(service: Service, settings: Settings): Promise<Missing[]> {
  const { localClusterBin: binary, binaries = {} } = settings;
  const missing: Missing[] = [];
  for (const path of hostFilesOf(service)) {
    if (await exists(path)) continue;
    const name = Object.keys(binaries).find((each) => binaries[each] === path);
    if (name !== undefined) {
      const fix = `Build ${name}, or give --binary ${name}=PATH.`;
      missing.push({ what: `the binary ${path}`, fix });
      continue;
    }
    missing.push(
      path === binary
        ? {
            what: `the replica binary ${path}`,
            fix: 'Name the binary with --local-cluster-bin, or try --profile etcd, which needs none.',
          }
        : {
            what: `the file ${path}`,
            fix: `Make the files that the profile ${service.name} names, or fix their paths.`,
          },
    );
  }
  return missing;
}
