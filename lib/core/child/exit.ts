import { messageOf } from '../../text/describe.js';

/** Why a life ended. `killed` and `crashed` are abnormal. */
export type ExitReason = 'normal' | 'shutdown' | 'killed' | 'crashed';

/** How one life of a child ended. */
export interface Exit {
  readonly reason: ExitReason;
  /** What was thrown; for a supervisor that gave up, its `MAX_RESTARTS` error. */
  readonly error?: unknown;
  /** Of a thread or process that crashed by exiting with a code other than 0. */
  readonly exitCode?: number;
  /** Of a process that was ended by a signal which its supervisor did not send. */
  readonly signal?: string;
  /** The ids of the function children that were still at work when this stop gave up on them. */
  readonly abandoned?: readonly string[];
  /** What its cleanups threw, if they threw anything. */
  readonly cleanupErrors?: readonly unknown[];
}

export const NORMAL: Exit = Object.freeze({ reason: 'normal' });
export const SHUTDOWN: Exit = Object.freeze({ reason: 'shutdown' });
export const KILLED: Exit = Object.freeze({ reason: 'killed' });
/** The exit of a child that declined to start. It is told from `NORMAL` by identity. */
export const IGNORED: Exit = Object.freeze({ reason: 'normal' });

export function crashed(error: unknown): Exit {
  return { reason: 'crashed', error };
}

export function isAbnormal(exit: Exit): boolean {
  return exit.reason === 'crashed' || exit.reason === 'killed';
}

/** As `isAbnormal`, but also for a supervisor that gave up, which exits `shutdown`. */
export function isFailure(exit: Exit): boolean {
  return isAbnormal(exit) || 'error' in exit;
}

/** Completes "the child ...". */
export function describeExit(exit: Exit): string {
  const what = { normal: 'finished', shutdown: 'was shut down', killed: 'was killed', crashed: 'crashed' };
  return what[exit.reason] + ('error' in exit ? `: ${messageOf(exit.error)}` : '');
}
