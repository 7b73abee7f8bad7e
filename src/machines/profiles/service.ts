/** Text is read as the parameter's type, as it is on the command line. */
export type ParameterValue = string | number | boolean | readonly string[];

/** A file to install in a guest: a copy of one on the host, or text made from a template. */
export type ServiceFile = { to: string; mode: number } & (
  { hostPath: string } | { content: string }
);

/** The commands that a profile can give. Each is a POSIX shell script, run as the guest's user. */
export const SERVICE_COMMANDS = [
  'init',
  'setup',
  'start',
  'join',
  'health',
  'role',
  'status',
  'isolate',
  'heal',
  'crash',
  'restart',
] as const;
type ServiceCommand = (typeof SERVICE_COMMANDS)[number];

/** A named process of a replica, or a helper on the control guest. */
export interface ServiceProcess {
  name: string;
  start: string;
  /** Polled until it succeeds, before each start. */
  waitFor?: string;
  /** Whether it is started again when it exits by itself. */
  respawn: boolean;
}

export interface ControlService {
  files: ServiceFile[];
  /** Absent if the profile has none. */
  helpers?: { folder: string; logFile: string; processes: ServiceProcess[] };
}

export interface ReplicaService {
  id: number;
  dataFolder: string;
  /** Gets the output of the `start` command. */
  logFile: string;
  /** Made at every boot, and owned by the guest's user. */
  folders: string[];
  /** Files that `collect-logs` adds to the bundle, under their base names. */
  collect: string[];
  files: ServiceFile[];
  commands: Partial<Record<ServiceCommand, string>> & { health: string };
  /** In place of the command `start`. */
  processes?: ServiceProcess[];
  /** The commands of actions and of membership, by the names that operations.sh calls them by. */
  operationCommands?: Record<string, string>;
}

/** What the service can be told to do. */
export interface Operations {
  actions: ServiceAction[];
  membership?: MembershipRules;
  /** The paths in a replica of the binaries that have a second build. */
  upgrades: string[];
}

export interface ServiceAction {
  name: string;
  /** Whether it stays in force until its `heal` command has run. */
  hasHeal: boolean;
  /** Where runs and hunts draw it. */
  target: 'leader' | 'follower' | 'any';
  timeoutSeconds: number;
}

export interface MembershipRules {
  /** The replicas from 1 to this number begin as members. */
  initial: number;
  /** A removal leaves at least this many. */
  min: number;
  /** Whether a replica that is added again has a new id in the service's protocol. */
  newIdentity: boolean;
}

export const USUAL_FAILOVER_MS = 10_000;

/** What `run` looks at for its findings. */
export interface Diagnostics {
  /** Regular expressions by name. False turns a usual one off. */
  logPatterns: Record<string, string | false>;
  /** The `position` command of each replica, or none. */
  positionCommands: string[];
  /** Set if a majority is promised to serve calls, this long after a fault at the latest. */
  failoverMs?: number;
  /** The `digest` command of each replica. */
  digestCommands?: string[];
  /** By the name of a check, its command on each replica. */
  checkCommands?: Record<string, string[]>;
  /** Regular expressions by name. */
  coverage?: Record<string, string>;
  /** By parameter, the values that a hunt draws from. */
  vary?: Record<string, ParameterValue[]>;
}

/** The module or program through which `run` calls the service. */
export interface ServiceClient {
  /** Absolute, on the host. Nothing has checked that it exists. */
  path: string;
  on: 'control' | 'replica';
  args: string[];
}

/** A profile with every variable filled in, for one size of cluster. */
export interface Service {
  name: string;
  packages: string[];
  /** Kernel modules. Absent if there are none. */
  modules?: string[];
  /** The memory that a lean replica gets unless the user says otherwise. */
  memoryMiB: number | undefined;
  /** Tells `run` which client to use: `etcd`, `dqlite`, `allocdb`, or a name of the user's. */
  protocol: string | undefined;
  /** Where clients reach a replica, on its cluster address. */
  clientPort: number | undefined;
  /** Absent if the profile has none of them. No guest holds these, so a snapshot outlives their change. */
  diagnostics?: Diagnostics;
  /** No guest holds this either. */
  client?: ServiceClient;
  /** Absent if the profile has no actions, membership or second build. */
  operations?: Operations;
  control: ControlService;
  replicas: ReplicaService[];
}

/** The names that a fault's `only` can take. Each list is absent where the profile has none. */
export interface ProcessNames {
  /** Those of every replica. */
  processes?: string[];
  /** Those of the control guest. */
  helpers?: string[];
}
