import type { CheckLimits } from '../../checking/checkers/models.js';
import type { ModelOptions } from '../../checking/checkers/options.js';
import type { Budget, Checker } from '../../checking/checkers/types.js';
import type { TestbedInfo } from '../../cluster/prepare/info.js';
import type { Diagnostics } from '../../machines/profiles/service.js';
import type { Duration } from '../../util/quantities.js';
import { OwnClient } from '../clients/own/own-client.js';
import { ClientSession } from '../clients/own/session.js';
import type { ClientOptions } from '../clients/own/spec.js';
import type { LogPatterns } from '../events/log-patterns.js';
import type { FindingRules } from '../failures/collect.js';
import type { Schedule } from '../schedules/types.js';
import type { UsedOperations } from '../workloads/define.js';
import type { WorkloadName } from '../workloads/table.js';
import type { Operator, Workload } from '../workloads/types.js';
import type { Variant } from './variant-type.js';
import type { InvariantPlan, ReplicaCheck } from './invariants/types.js';

export interface RunOptions extends CheckLimits, ModelOptions, ClientOptions, Variant {
  /** A built-in workload's name, the path of a module, or a workload itself. */
  workload: WorkloadName | (string & {}) | Workload;
  /** The workload's own options, such as `{ reads: 'serializable' }`. */
  options?: Record<string, string>;
  /** The kinds of fault to draw a schedule from, or `['none']`. Partitions unless given. */
  faults?: string[];
  /** A schedule file to replay instead. It also supplies the duration and the seed. */
  schedule?: string;
  /** Of the load. One minute unless given. */
  duration?: Duration;
  /** Five unless given. */
  clients?: number;
  /** The most calls a second, of all clients together. 200 unless given, or fewer in a long run. */
  rate?: number;
  /** How many more each replica may get while calls hang. Enough for the time-out unless given. */
  spareClients?: number;
  seed?: number;
  /** A folder that is new or empty. A new one under the workspace's `runs` unless given. */
  output?: string;
  /** After which a call's outcome is unknown. Four seconds unless given. */
  callTimeout?: Duration;
  /** How long the cluster may take to be healthy again. Two minutes unless given. */
  recoveryTimeout?: Duration;
  /** By name, functions that check each replica after recovery, besides the profile's `checks`. */
  checks?: Record<string, ReplicaCheck>;
  /** Ends the load as the end of its duration does. The run goes on to its verdict. */
  endLoad?: AbortSignal;
  /** Interrupts the run. It still heals and checks what was recorded, and cannot be `valid`. */
  signal?: AbortSignal;
}

/** A client of the user's, and what the run's workload asks of it. */
export interface PlannedClient extends UsedOperations {
  client: OwnClient;
  /** Set while it runs. */
  session?: ClientSession;
}

/** A run whose input has all been checked. */
export interface RunPlan {
  info: TestbedInfo;
  workload: Workload;
  makeClient: ReturnType<Workload['start']>;
  operator: Operator | undefined;
  checker: Checker;
  budget: Budget;
  schedule: Schedule;
  /** The kinds of fault that were asked for, and for which the schedule has no room. */
  kindsLeftOut: string[];
  endLoad: AbortSignal | undefined;
  /** Set for the runs of a hunt or a shrinking, whose load ends once the service has failed for good. */
  endsAtDeadEnd?: boolean;
  /** Set if only the history's verdict is wanted. The run then ends with its final reads. */
  historyOnly?: boolean;
  logPatterns: LogPatterns;
  findingRules: FindingRules;
  diagnostics?: Diagnostics;
  invariants: InvariantPlan;
  /** One for each replica, or none. */
  positionCommands: string[];
  /** The user's module or program, where the workload runs on one. */
  own: PlannedClient | undefined;
  clients: number;
  /** For each replica. */
  spareClients: number;
  rate: number;
  timeoutMs: number;
  recoveryMs: number;
}
