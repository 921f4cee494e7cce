import type { Exit } from '../../core/child/exit.js';
import type { Life, Owner } from '../../core/child/life.js';
import type { Scope } from '../../core/child/scope.js';
import type { SharedSpec } from '../../core/child/spec.js';
import type { Linked } from '../../core/list.js';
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
  | 'running'
  // Stopping on request: to stay stopped, or to be forgotten.
  | 'terminating'
  | 'dismissing'
  // Between lives: its own restart is queued, or waits for its delay; or a sibling's restart takes it in.
  | 'due'
  | 'backing-off'
  | 'held'
  // Its spec is being changed, by an operation that deals with every exit itself.
  | 'replacing'
  | 'stopped'
  | 'gone';

export interface Backoff {
  attempts: number;
  timer: Timer | undefined;
  until: number;
}

/** The hooks by which code above a supervisor takes part in one child's lives. */
export interface Controller {
  /** Asked before each life. One that it refuses is ignored, as if it had declined to start. */
  mayStart?: (child: Child) => boolean;
}

/** A supervisor's record of one child. It lasts across the child's lives. */
export class Child implements Owner, Linked<Child> {
  previous: Child | undefined;
  next: Child | undefined;
  readonly parent: Engine;
  spec: SharedSpec;
  ownArgs: readonly unknown[];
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

  get id(): string {
    return this.knownId ?? this.parent.table.generateId(this);
  }

  get args(): readonly unknown[] {
    const { extraArguments } = this.parent.settings;
    return extraArguments.length === 0 ? this.ownArgs : [...extraArguments, ...this.ownArgs];
  }

  get scope(): Scope {
    return this.parent.scope;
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

  /** Moves to a state other than `backing-off`, which ends any wait. */
  become(state: ChildState): void {
    if (this.state === 'backing-off') this.backoff?.timer?.cancel();
    this.state = state;
  }

  onReady(life: Life): void {
    this.parent.onChildReady(this, life);
  }

  onExit(life: Life, exit: Exit): void {
    this.parent.onChildExit(this, life, exit);
  }
}
