import { lazily } from './host/lazily.js';

export type { FaultKind, FaultRequest, Target } from './faults/request.js';
export type { TimelineEvent } from './faults/timeline.js';
export type { Fault, Shape } from './faults/types.js';
export type { Arch } from './host/arch.js';
export { TestbedError, type ErrorCode } from './host/errors.js';
export type { ProgressEvent } from './host/progress.js';
export type { Duration } from './host/quantities.js';
export type { CachedImage } from './images/cache.js';
export type { LinkTraffic } from './network/traffic.js';
export type { ParameterValue } from './profiles/parameters.js';
export type { Capture, CaptureOptions } from './access/capture.js';
export type { DeploySettings } from './lifecycle/deploy.js';
export type { Diagnosis, DoctorOptions, Finding } from './doctor/doctor.js';
export { CommandError, type Command, type ExecOptions, type ExecResult } from './access/exec.js';
export type { FaultOptions, Faults, LinkOptions, Share } from './testbed/fault-api.js';
export type { Abortable, ControlGuest, Guest } from './testbed/guest.js';
export { GuestError } from './lifecycle/failure.js';
export type { LogOptions } from './access/logs.js';
export type { PrepareSettings } from './prepare/settings.js';
export type { SnapshotInfo } from './lifecycle/snapshots.js';
export type { StartSettings } from './lifecycle/start.js';
export type { GuestStatus, Status } from './lifecycle/status.js';
export type { StopSettings } from './lifecycle/stop.js';
export type { TestbedInfo } from './prepare/info.js';
export { Testbed, type OpenOptions, type Snapshots } from './testbed/testbed.js';
export type { Forward } from './access/tunnel.js';
export type { WaitOptions } from './access/waits.js';

export type { ClientModule } from './clients/own/module-type.js';
export type { ClientCall, ClientTarget, Endpoint } from './clients/own/types.js';

export { linearizable, type SequentialModel } from './checkers/linearizable.js';
export { checkHistory, type CheckRequest, type ModelName } from './checkers/models.js';
export type { Consistency, ModelOptions } from './checkers/options.js';
export type * from './checkers/types.js';
export { readHistory } from './history/read.js';
export const checkClient = lazily(
  async () => (await import('./runs/check-client/check.js')).checkClient,
);
export type { CheckClientOptions, ClientCheck, WorkloadCheck } from './runs/check-client/check.js';
export type { Json, Operation } from './history/types.js';
export type { Coverage, RunFinding, RunOptions, RunResult, RunViolation } from './runs/run.js';
export type { RunFailure } from './hunts/failures.js';
export type { MergeOptions } from './hunts/merge.js';
export type { ShrinkOptions, ShrinkResult } from './hunts/shrink/shrink.js';
export type { FailureGroup, HuntCoverage, HuntOptions, HuntResult } from './hunts/types.js';
export type { KubernetesMergeOptions } from './kubernetes/job/merge.js';
export type { KubernetesJobOptions } from './kubernetes/job/types.js';
export type { KubernetesManifest } from './kubernetes/manifests.js';
export type * from './kubernetes/kubevirt/types.js';
export type { WorkloadName } from './workloads/table.js';
export type * from './workloads/types.js';

// These load when first called: their code and dependencies take longer to import than all the rest.
export const doctor = lazily(async () => (await import('./doctor/doctor.js')).doctor);
export const hunt = lazily(async () => (await import('./hunts/hunt.js')).hunt);
export const kubernetesJob = lazily(
  async () => (await import('./kubernetes/job/job.js')).kubernetesJob,
);
export const kubevirtBootstrap = lazily(
  async () => (await import('./kubernetes/kubevirt/bootstrap.js')).kubevirtBootstrap,
);
export const kubevirtManifests = lazily(
  async () => (await import('./kubernetes/kubevirt/manifests.js')).kubevirtManifests,
);
export const listImages = lazily(async () => (await import('./images/cache.js')).listImages);
export const mergeHunts = lazily(async () => (await import('./hunts/merge.js')).mergeHunts);
export const mergeKubernetesJob = lazily(
  async () => (await import('./kubernetes/job/merge.js')).mergeKubernetesJob,
);
export const pruneImages = lazily(async () => (await import('./images/cache.js')).pruneImages);
export const runWorkload = lazily(async () => (await import('./runs/run.js')).runWorkload);
export const writeStarterClient = lazily(
  async () => (await import('./clients/own/starter.js')).writeStarterClient,
);
export const shrink = lazily(async () => (await import('./hunts/shrink/shrink.js')).shrink);
export const writeStarterProfile = lazily(
  async () => (await import('./profiles/starter.js')).writeStarterProfile,
);
