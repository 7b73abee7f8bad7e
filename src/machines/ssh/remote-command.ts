// The library's declarations import this, so it must not lead to ssh2, whose types users lack.
export interface RemoteCommand {
  command: string;
  /** Stands for the command in the debug log. */
  label?: string;
  /** Lets it run to its end when the caller has gone, where half of it would be worse than all. */
  uninterruptible?: boolean;
}
