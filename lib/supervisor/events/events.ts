import type { Exit } from '../../core/child/exit.js';
import type { Pid } from '../../core/child/pid.js';
import type { PopulatorError } from '../../core/errors.js';

/** What every event about a child says. */
export interface ChildEvent {
  /** The id of the child's supervisor. */
  readonly supervisor: string;
  readonly id: string;
  readonly name: string | undefined;
  readonly type: 'worker' | 'supervisor';
  /** The life that the event is about. */
  readonly pid: Pid;
}

export interface ExitEvent extends ChildEvent {
  readonly exit: Exit;
  /** False if the child never got through its start. */
  readonly wasReady: boolean;
}

export interface RestartEvent extends ChildEvent {
  /** How often the supervisor has restarted this child, this time included. */
  readonly restarts: number;
}

export interface GiveUpEvent extends ChildEvent {
  /** The `MAX_RESTARTS` error that the supervisor exits with. */
  readonly error: PopulatorError;
}

/** What one pass of a populator did. */
export interface PopulateReport {
  readonly stationary: boolean;
  readonly started: string[];
  readonly stopped: string[];
  readonly replaced: string[];
  readonly restarted: string[];
  readonly unchanged: number;
  readonly failed: { readonly name: string; readonly error: PopulatorError }[];
  /** The names whose change has to wait. The key is there only when there are some. */
  readonly deferred?: string[];
}

/** One step in the replacement of an entry's child. */
export interface ReplaceEvent {
  readonly name: string;
  readonly phase: 'begin' | 'accepted' | 'undone';
  /** Why it was undone. There is none if it was only called off. */
  readonly error?: PopulatorError;
}

/** An entry stays down, under `rerun: false`. */
export interface EntryEndEvent {
  readonly name: string;
  /** There is none if it finished well. */
  readonly error?: PopulatorError;
}

/** The events of a looper or receiver. */
export interface PopulatorEvents {
  /** A pass is over. */
  populate: PopulateReport;
  /** A pass was refused or cut short. */
  populateError: PopulatorError;
  /** A replacement has begun, or is over. */
  replace: ReplaceEvent;
  /** An entry has ended for good. */
  entryEnd: EntryEndEvent;
}

/** The events of a supervisor, from its whole subtree. */
export interface SupervisorEvents extends PopulatorEvents {
  /** A child is ready, on any of its lives. */
  start: ChildEvent;
  /** A life is over. */
  exit: ExitEvent;
  /** The supervisor has begun a new life of a child, by its own decision. */
  restart: RestartEvent;
  /** A function child was still at work when it was killed. */
  abandon: ExitEvent;
  /** This child's exit was one too many. */
  giveUp: GiveUpEvent;
}
