import { appendFileSync, mkdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readTimeline, recordEvent } from '../../../src/cluster/faults/timeline.js';
import { Workspace } from '../../../src/machines/workspace/paths.js';
import { refusal } from '../../support/bare-host.js';
import { scratchFolder } from '../../support/scratch.js';

test('a line that was cut short costs only itself, and a newer format is refused by name', async () => {
  const workspace = new Workspace(scratchFolder());
  mkdirSync(workspace.folder('logs'), { recursive: true });
  const event = (description) => ({ action: 'fault', source: 'command', description });
  recordEvent(workspace, event('file-corrupt 1 {"version":'), 0);
  appendFileSync(workspace.timeline, '{"version":1,"time":"19');
  recordEvent(workspace, event('pause 2'), 1000);
  expect(await readTimeline(workspace)).toEqual([
    { time: '1970-01-01T00:00:00.000Z', ...event('file-corrupt 1 {"version":') },
    { time: '1970-01-01T00:00:01.000Z', ...event('pause 2') },
  ]);
  appendFileSync(workspace.timeline, '{"version":2}\n');
  await expect(readTimeline(workspace)).rejects.toThrow(
    refusal('state', 'format version 2', 'Upgrade'),
  );
});
