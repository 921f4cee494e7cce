export { Agent } from './process/agent.js';
export { type Behaviour, ignore, type Run } from './process/behaviour.js';
export type { BackoffOptions, ChildOptions, HealthOptions, Restart } from './process/child-options.js';
export { type ErrorCode, PopulatorError } from './process/errors.js';
export type { Exit, ExitReason } from './process/exit.js';
export type { LogFields, Logger } from './process/log.js';
export { type CallOptions, Pid } from './process/pid.js';
export { call, registered, Registry, registry, send, whereis } from './process/registry.js';
export type { StartOptions } from './process/scope.js';
export type { Self } from './process/self.js';
export type { ChildSpec } from './process/spec.js';

export type { BaseSupervisor, ChildAddress } from './supervisor/base-supervisor.js';
export type {
  ChildEvent,
  ExitEvent,
  GiveUpEvent,
  PopulateReport,
  PopulatorEvents,
  RestartEvent,
  SupervisorEvents,
} from './supervisor/events.js';
export { formatTree } from './supervisor/format-tree.js';
export { main } from './supervisor/main.js';
export type { AutoShutdown, Strategy } from './supervisor/policy.js';
export type { SupervisorOptions } from './supervisor/settings.js';
export { type Children, Supervisor } from './supervisor/supervisor.js';
export type { ChildCounts, ChildInfo, ChildStatus, TreeNode } from './supervisor/views.js';
export { worker } from './supervisor/worker.js';

export { command } from './isolation/command.js';
export { fork, thread } from './isolation/module.js';
export type { CommandOptions, ForkOptions, Ready, Stdio, ThreadOptions } from './isolation/options.js';

export { DynamicSupervisor } from './dynamic/dynamic-supervisor.js';
export {
  type PartitionKey,
  PartitionSupervisor,
  type PartitionSupervisorOptions,
} from './dynamic/partition-supervisor.js';
export type { DynamicSupervisorOptions } from './dynamic/settings.js';

export { Looper, type LooperSettings } from './populator/looper.js';
export { type PopulatePlan, Populator } from './populator/populator.js';
export { Receiver } from './populator/receiver.js';
export type { Entries, PopulatorSettings, Source } from './populator/settings.js';
export { type FileOptions, type FileSource, fromFile } from './populator/file/from-file.js';
export type { SourceFile } from './populator/file/source-file.js';
export { metricsHandler, type MetricsHandler } from './populator/metrics/handler.js';
