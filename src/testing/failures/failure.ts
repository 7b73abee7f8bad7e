export type RunFindingName =
  'service-exited' | 'restart-failed' | 'log-pattern' | 'never-recovered' | 'replica-behind';

/** A bug of the service that is no violation of safety. It leaves the verdict as it is. */
export interface RunFinding {
  name: RunFindingName;
  /** One or two sentences. */
  message: string;
  /** 0 is the control guest, where helpers run. */
  replica?: number;
  /** The named process or helper, where it is about one. */
  process?: string;
  /** When it was seen, in milliseconds since the load began. */
  timeMs?: number;
  /** Of a `log-pattern`: the pattern's name. */
  pattern?: string;
  /** Lines that show it, such as those of a log. */
  evidence: string[];
  /** The log that has more, relative to the run's folder. */
  log?: string;
}
