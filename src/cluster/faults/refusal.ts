import { TestbedError } from '../../util/errors.js';

/** An operation that did not happen, or ended without its result, and has left nothing to undo. */
export class Refusal extends TestbedError {
  constructor(message: string, hint: string) {
    super('fault', message, hint);
  }
}
