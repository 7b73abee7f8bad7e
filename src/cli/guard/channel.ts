/** Set for the command's own process: the descriptor on which it writes to its guard. */
export const CHANNEL_VARIABLE = 'ALLOCDB_QEMU_TESTBED_GUARD_FD';

/** The command writes an empty line this often, and at its end a line with its exit code. */
export const HEARTBEAT_MS = 250;
