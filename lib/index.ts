export { Agent } from './core/agent/agent.js';
export { type Behaviour, ignore, type Run } from './core/child/behaviour.js';
export type { BackoffOptions, ChildOptions, HealthOptions, Restart } from './core/child/child-options.js';
export { type ErrorCode, PopulatorError } from './core/errors.js';
export type { Exit, ExitReason } from './core/child/exit.js';
export type { LogFields, Logger } from './core/log.js';
export type { MessageContext } from './core/messaging/envelope.js';
export { type CallOptions, Pid } from './core/child/pid.js';
export type { CallByNameOptions, KeyAddress, MessageOf, ReplyOf } from './core/registry/address.js';
export {
  broadcast,
  call,
  members,
  registered,
  Registry,
  registry,
  send,
  waitFor,
  whereis,
} from './core/registry/registry.js';
export type { StartOptions } from './core/child/scope.js';
export type { Self } from './core/child/self.js';
export type { ChildSpec } from './core/child/spec.js';

export type { BaseSupervisor, ChildAddress } from './supervisor/base-supervisor.js';
export type {
  ChildEvent,
  EntryEndEvent,
  ExitEvent,
  GiveUpEvent,
  PopulateReport,
  PopulatorEvents,
  ReplaceEvent,
  RestartEvent,
  SupervisorEvents,
} from './supervisor/events/events.js';
export { formatTree } from './supervisor/inspect/format-tree.js';
export { main, type MainOptions } from './supervisor/main.js';
export type { AutoShutdown, Strategy } from './supervisor/engine/policy.js';
export type { SupervisorOptions } from './supervisor/supervisor-options.js';
export { type Children, Supervisor } from './supervisor/supervisor.js';
export type { ChildCounts, ChildInfo, ChildStatus, TreeNode } from './supervisor/inspect/views.js';
export { worker } from './supervisor/worker.js';

export { command } from './isolation/command/command.js';
export { fork, thread } from './isolation/module/module-spec.js';
export type {
  CommandOptions,
  ForkOptions,
  ListenAddress,
  Ready,
  Stdio,
  ThreadOptions,
} from './isolation/isolation-options.js';
export { connectTo } from './isolation/listen/connect-to.js';
export { keepBootFiles } from './isolation/module/guest-file.js';
export { type Usage, usageOf } from './isolation/process/usage.js';

export { DynamicSupervisor } from './dynamic/dynamic-supervisor.js';
export { KeyedSupervisor, type KeyedSupervisorOptions } from './dynamic/keyed/keyed-supervisor.js';
export {
  type PartitionKey,
  PartitionSupervisor,
  type PartitionSupervisorOptions,
} from './dynamic/partition-supervisor.js';
export type { DynamicSupervisorOptions } from './dynamic/dynamic-options.js';
export type { ModulePool } from './dynamic/pool/module-pool.js';
export type { JobOptions, ModulePoolOptions, PoolOptions, PoolSize } from './dynamic/pool/pool-options.js';
export { Pool, type PoolStats } from './dynamic/pool/pool.js';
export {
  type TaskOptions,
  type TaskStats,
  TaskSupervisor,
  type TaskSupervisorOptions,
} from './dynamic/tasks/task-supervisor.js';

export { Looper, type LooperSettings } from './populator/loop/looper.js';
export { Populator } from './populator/populator.js';
export type { PopulatePlan } from './populator/reconcile/plan.js';
export type { RestartOptions } from './populator/loop/base-populator.js';
export type { EntryDetails, EntryState, EntryStatus } from './populator/loop/status.js';
export { Receiver } from './populator/loop/receiver.js';
export type { Entries, PopulatorSettings, SharedResource, Source } from './populator/populator-settings.js';
export { type FileOptions, type FileSource, fromFile } from './populator/file/from-file.js';
export type { SourceFile } from './populator/file/source-file.js';
export { metricsHandler, type MetricsHandler } from './observe/metrics/handler.js';
