import type { Command } from 'commander';
import type { CachedImage } from '../../images/cache.js';
import { interrupted, JSON_OPTION, plainCommand } from '../common.js';
import { formatBytes, show, table } from '../print.js';

export function addImage(program: Command): void {
  const image = plainCommand(program, 'image', 'see and clear the cache of images', [
    'image list',
    'image prune',
  ]);
  const cache = (): Promise<typeof import('../../images/cache.js')> =>
    import('../../images/cache.js');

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
