import type { Command } from 'commander';
import type { CachedImage } from '../../machines/images/cache.js';
import { commandContext, interrupted, JSON_OPTION, plainCommand } from '../common.js';
import { fields, formatBytes, print, show, table } from '../print.js';

export function addImage(program: Command): void {
  const image = plainCommand(program, 'image', 'see, fill and clear the cache of images', [
    'image list',
    'image build etcd',
    'image prune',
  ]);
  const cache = (): Promise<typeof import('../../machines/images/cache.js')> =>
    import('../../machines/images/cache.js');

  plainCommand(image, 'list', 'show the cached images, and the workspaces that use them')
    .option(...JSON_OPTION)
    .action(async (options: { json?: boolean }) => {
      const row = ({ name, bytes, description, usedBy }: CachedImage): string[] => [
        name,
        formatBytes(bytes),
        description,
        usedBy.join(', ') || '-',
      ];
      show(options, await (await cache()).listImages(), (all) =>
        table(['NAME', 'SIZE', 'WHAT', 'USED BY'], all.map(row), 'no cached images'),
      );
    });

  plainCommand(image, 'build <profile>', "build the lean image with a profile's packages").action(
    async (profile: string) => {
      const { buildProfileImage } = await import('../../cluster/prepare/profile-image.js');

      print(...fields({ base_image: await buildProfileImage(profile, commandContext()) }));
    },
  );

  plainCommand(image, 'prune', 'remove the cached images that no workspace uses')
    .option(...JSON_OPTION)
    .action(async (options: { json?: boolean }) => {
      const line = ({ name, bytes }: CachedImage): string =>
        `removed ${name} (${formatBytes(bytes)})`;
      show(options, await (await cache()).pruneImages({ signal: interrupted() }), (all) =>
        all.length > 0 ? all.map(line) : ['nothing to remove'],
      );
    });
}
