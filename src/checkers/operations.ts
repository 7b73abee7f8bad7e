/*
 * The operations that each model takes. "In" is the value of the invocation, and "out" that of an
 * `ok` completion. The values of other completions are ignored. A request that a replica refused
 * before doing anything (not the leader, halted, no connection) is `fail`.
 *
 * register: each key is a register that starts as null.
 *
 *   f      in                 out
 *   read   none               the value, or null if there is none
 *   write  the value          ignored
 *   cas    [expected, next]   ignored; a comparison that did not match is `fail`
 *
 * lease: each key is one lease, named by the client and granted once. Every event needs a time.
 *
 *   f           in                    out
 *   grant       the TTL, in ms        ignored
 *   keep-alive  none                  'alive' if it was renewed, 'gone' if it was not found
 *   revoke      none                  'alive' if this call ended it, 'gone' if it was not found
 *   observe     none                  'alive' or 'gone'. It must be a linearizable read, such as
 *                                     that of a key which `grant` attached to the lease
 *
 * reservation: each key is one resource, which starts absent. Nothing expires.
 *
 *   f        in                                   out
 *   create   { operation }                        CommandAnswer
 *   reserve  { operation, holder }                CommandAnswer, with `reservation` if it is `ok`
 *   confirm  { operation, holder, reservation }   CommandAnswer
 *   release  { operation, holder, reservation }   CommandAnswer
 *   read     none                                 ResourceView
 *
 * Every command that the service committed completes `ok`, whatever its result code. A retry is a
 * new invocation, by any process, with the same f, key and value. A `confirm` or `release` names a
 * reservation of its own key, and carries lease epoch 1 on the wire.
 */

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
  /** The log position at which it was applied. A retry must give the same one. */
  lsn?: Id;
  reservation?: Id;
};

export type ResourceView = {
  state: 'absent' | 'available' | 'reserved' | 'confirmed';
  /** The current reservation, if the resource is reserved or confirmed. */
  reservation?: Id;
  /** 0 once created, and one more with each reserve, confirm and release that took effect. */
  version?: number;
};
