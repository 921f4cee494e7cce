import type { Exit } from '../../core/child/exit.js';
import type { Life, Owner } from '../../core/child/life.js';
import type { Scope } from '../../core/child/scope.js';
import type { SharedSpec } from '../../core/child/spec.js';
import type { PopulatorError } from '../../core/errors.js';
import type { Linked } from '../../core/list.js';
import type { Inbox } from '../../core/messaging/inbox.js';
import type { Timer } from '../../core/time/clock.js';
import type { ChildStatus } from '../inspect/views.js';
import type { Engine } from './engine.js';

/** What the supervisor is doing with a child. It decides what the child's next exit means. */
export type ChildState =
  // Starting, and why: at boot (also while it waits its turn), by startChild, by restartChild, or by a restart.
  | 'booting'
  | 'adding'
  | 'reviving'
  | 'relaunching'
  // Starting again as it was before a replacement that failed. That is retried, and spends no budget.
  | 'restoring'
  | 'running'
  // Stopping on request: to stay stopped, or to be forgotten.
  | 'terminating'
  | 'dismissing'
  // Between lives: its own restart is queued, or waits for its delay; or a sibling's restart takes it in.
  | 'due'
  | 'backing-off'
  | 'held'
  // Its first start has failed, and whoever asked for that waits to try again.
  | 'retrying'
  // Its spec is being changed, by an operation that deals with every exit itself.
  | 'replacing'
  // Likewise, while the child whose id and name it is to take over still runs.
  | 'overlapping'
  | 'stopped'
  | 'gone';

export interface Backoff {
  attempts: number;
  timer: Pick<Timer, 'cancel'> | undefined;
  until: number;
  /** Set while a boot or a `startChild` retries the first start. */
  readonly isFirstStart?: true;
}

/** The hooks by which code above a supervisor takes part in one child's lives. */
export interface Controller {
  /** Asked before each life. A life that is refused is ignored, as if it had declined to start. */
  mayStart?: (child: Child) => boolean;
  /** Where the child's messages wait, if they are to outlast one life. */
  readonly inbox?: Inbox;
  onReady?(child: Child): void;
  /** Called before the supervisor acts on the exit, so `child.state` still says why it came. */
  onExit?(child: Child, life: Life, exit: Exit): void;
  /** The child has ended by itself, or declined to start, and will not be restarted. */
  onEnd?(child: Child, exit: Exit): void;
  /** The child has used up `backoff.maxAttempts`. True leaves it down, where the supervisor would give up. */
  onLastAttempt?(child: Child, error: PopulatorError): boolean;
  /** The child is being stopped on request. */
  onStopRequest?(child: Child): void;
}

/** What a child is started from. */
export type ChildDefinition = Pick<Child, 'spec' | 'ownArgs' | 'name' | 'controller'>;

/** A supervisor's record of one child. It lasts across the child's lives. */
export class Child implements Owner, Linked<Child> {
  previous: Child | undefined;
  next: Child | undefined;
  readonly parent: Engine;
  spec: SharedSpec;
  /** A lone argument that is no array stands here bare, which saves a sixth of an idle child's memory. */
  #args: unknown;
  name: string | undefined;
  /** Unset for a child with a generated id, until someone asks for it. */
  knownId: string | undefined;
  state: ChildState = 'gone';
  /** The latest life, which may be over. */
  life: Life | undefined;
  restarts = 0;
  lastExit: Exit | undefined;
  backoff: Backoff | undefined;
  /** Whoever looks after this child beside its supervisor. */
  controller: Controller | undefined;

  constructor(
    parent: Engine,
    spec: SharedSpec,
    args: readonly unknown[],
    id: string | undefined,
    name: string | undefined,
  ) {
    this.parent = parent;
    this.spec = parent.table.share(spec);
    this.ownArgs = args;
    this.knownId = id;
    this.name = name;
  }

  /** A child that has yet to be added to `parent`. */
  static from(parent: Engine, id: string, { spec, ownArgs, name, controller }: ChildDefinition): Child {
    const child = new Child(parent, spec, ownArgs, id, name);
    child.controller = controller;
    return child;
  }

  get id(): string {
    return this.knownId ?? this.parent.table.generateId(this);
  }

  get ownArgs(): readonly unknown[] {
    return Array.isArray(this.#args) ? (this.#args as unknown[]) : [this.#args];
  }

  set ownArgs(args: readonly unknown[]) {
    this.#args = args.length === 1 && !Array.isArray(args[0]) ? args[0] : args;
  }

  get args(): readonly unknown[] {
    const { extraArguments } = this.parent.settings;
    return extraArguments.length === 0 ? this.ownArgs : [...extraArguments, ...this.ownArgs];
  }

  get scope(): Scope {
    return this.parent.scope;
  }

  get inbox(): Inbox | undefined {
    return this.controller?.inbox;
  }

  get awaitsName(): boolean {
    return this.state === 'overlapping';
  }

  get definition(): ChildDefinition {
    return { spec: this.spec, ownArgs: this.ownArgs, name: this.name, controller: this.controller };
  }

  get liveLife(): Life | undefined {
    return this.life?.alive ? this.life : undefined;
  }

  get status(): ChildStatus {
    const phase = this.life?.phase ?? 'exited';
    if (phase !== 'exited') return phase;
    if (this.state === 'stopped' || this.state === 'gone') return 'stopped';
    return this.state === 'booting' ? 'starting' : 'restarting';
  }

  /** Whether it waits for `backoff.until`. */
  get isDelayed(): boolean {
    return this.state === 'backing-off' || this.state === 'retrying';
  }

  /** Moves to another state, which ends any wait. */
  become(state: ChildState): void {
    if (this.isDelayed) this.backoff?.timer?.cancel();
    this.state = state;
    this.parent.table.onChange(this);
  }

  postponesDeadline(life: Life): boolean {
    return this.parent.postponesDeadlineOf?.(life) ?? false;
  }

  onReady(life: Life): void {
    this.parent.onChildReady(this, life);
  }

  onKeepAlive(): void {
    this.parent.onChildKeepAlive?.(this);
  }

  onExit(life: Life, exit: Exit): void {
    this.parent.onChildExit(this, life, exit);
  }
}

/** Whether an earlier life stood in this one's place: it was restarted, or a supervisor above it was. */
export function isSuccessor({ owner }: Life): boolean {
  return owner instanceof Child && (owner.lastExit !== undefined || isSuccessor(owner.parent));
}
