// The values of the lease and reservation models. docs/models.md lists every model's operations.

export type LeaseAnswer = 'alive' | 'gone';

/** Compared for equality only, so keep to one of the two types for each kind of id. */
export type Id = string | number;

export type CommandRequest = {
  /** The operation id: the same in every retry, and used for nothing else. */
  operation: Id;
  holder?: Id;
  reservation?: Id;
};

export type CommandAnswer = {
  /**
   * The result code, in snake case. `ok` means that the command took effect. `already_exists`,
   * `resource_not_found` and `resource_busy` tell the state of the resource. So do `invalid_state`,
   * `stale_epoch`, `holder_mismatch`, `reservation_not_found` and `reservation_retired` (or
   * `lease_…`). Any other code, such as a full table's, means only that nothing changed.
   */
  result: string;
  /** The log position at which it was applied. A retry must return the same one. */
  lsn?: Id;
  reservation?: Id;
};

/** The result codes that depend on the state of the resource. */
export const TELLS_STATE =
  /^(ok|already_exists|resource_(busy|not_found)|invalid_state|stale_epoch|holder_mismatch|(reservation|lease)_(not_found|retired))$/;

export type ResourceView = {
  state: 'absent' | 'available' | 'reserved' | 'confirmed';
  /** The current reservation, if the resource is reserved or confirmed. */
  reservation?: Id;
  /** 0 once created, and one more with each reserve, confirm and release that took effect. */
  version?: number;
};
