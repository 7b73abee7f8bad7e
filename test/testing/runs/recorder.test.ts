import { expect, it, vi } from 'vitest';
import { MAX_HISTORY_BYTES } from '../../../src/checking/history/limits.js';
import { recorder } from '../../../src/testing/runs/recorder.js';

const event = { process: 0, type: 'invoke', f: 'read' };

it('gives every client the cause of a failure to write', () => {
  const errors = ['ENOSPC', 'The history is closed.'];
  const append = () => {
    throw new Error(errors.shift());
  };
  const record = recorder({ bytes: 0, append }, new Set(), 'mine');
  expect(() => record(event)).toThrow('ENOSPC');
  expect(() => record(event)).toThrow('ENOSPC');
});

it('takes only completions once the history nears its limit', () => {
  const append = vi.fn();
  const record = recorder({ bytes: 0.8 * MAX_HISTORY_BYTES, append }, new Set(), 'mine');
  expect(() => record(event)).toThrow('nearly too large');
  record({ ...event, type: 'ok' });
  expect(append).toHaveBeenCalledOnce();
});
