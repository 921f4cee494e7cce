// What counts as a crash, and as down. The metrics, /ready and the page all go by these, so they cannot disagree.
import { type Exit, isFailure } from '../../core/child/exit.js';
import { Child } from '../../supervisor/engine/child.js';

/** To be asked at the exit. A supervisor that gave up has crashed. A stop that `brutal_kill` made a kill has not. */
export function isCrash({ spec, state, parent }: Child, exit: Exit): boolean {
  if (exit.reason !== 'killed' || spec.shutdown !== 'brutal_kill' || 'error' in exit) return isFailure(exit);
  return state === 'running' && parent.isOpen;
}

/** Whether a child should be up, and is not. */
export function isDown(child: Child): boolean {
  const { life, state, lastExit } = child;
  if (life?.phase === 'running') return false;
  // A transient supervisor that has given up has taken its permanent children with it.
  if (state === 'stopped') return lastExit?.reason === 'shutdown' && 'error' in lastExit;
  // The child of a key runs only while it is needed.
  if (child.spec.restart !== 'permanent' || child.inbox !== undefined) return false;
  const { phase, owner } = child.parent;
  // A supervisor that is being added or removed brings its children with it.
  if (phase !== 'running' && owner instanceof Child && !isDown(owner)) return false;
  // A child that is being added counts as down only once a start has failed.
  if (state === 'adding') return lastExit !== undefined;
  // A child that stops cleanly to start anew, as after a Pool's `maxJobs`, is down only if that start fails.
  const ending = state === 'running' ? life?.outcome : state === 'restoring' ? lastExit : undefined;
  if (ending?.reason === 'shutdown' && !('error' in ending)) return false;
  return state !== 'terminating' && state !== 'dismissing' && state !== 'overlapping' && state !== 'gone';
}
