import { expect, test } from 'vitest';
import { explain, TestbedError } from '../../src/util/errors.js';
import { refusal } from '../support/bare-host.js';

test('system errors and aborts get a next step', () => {
  const full = Object.assign(new Error('write /a'), { code: 'ENOSPC' });
  expect(explain(full)).toEqual(refusal('host', 'write /a', 'disk space'));
  expect(explain(AbortSignal.abort().reason)).toEqual(refusal('aborted', 'Interrupted'));
});

test('bugs, and errors that are already worded, stay as they are', () => {
  const bug = Object.assign(new TypeError('bug'), { code: 'ERR_INVALID_ARG_TYPE' });
  for (const error of [bug, 'text', new TestbedError('input', 'Wrong.', 'Mend it.')]) {
    expect(explain(error)).toBe(error);
  }
});
