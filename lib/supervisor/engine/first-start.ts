// The first start of a child with `backoff.atStart`. Whoever asked for it tries again, and keeps its turn meanwhile.
import type { BackoffSettings } from '../../core/child/child-options.js';
import { type Exit, IGNORED } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { hasCode } from '../../core/errors.js';
import { now, Timer } from '../../core/time/clock.js';
import type { Child } from './child.js';
import { backoffDelay } from './policy.js';

export const retriesFirstStart = ({ spec }: Child): boolean => spec.backoff && spec.backoff.atStart === true;

/** Whether a first start that has ended with `exit` is followed by another. */
export function triesAgain(child: Child, exit: Exit): boolean {
  const { backoff, spec, state, parent } = child;
  if (!backoff?.isFirstStart || (state !== 'booting' && state !== 'adding') || !spec.backoff) return false;
  // Waiting does not mend a name that another has.
  const isHopeless = exit === IGNORED || (hasCode(exit.error, 'NAME_TAKEN') && exit.error.id === child.id);
  return !isHopeless && backoff.attempts < spec.backoff.maxAttempts && !parent.hasPendingExit;
}

/** Resolves to the life that decided the start: it is ready, it was the last try, or the child was stopped. */
export async function startWithRetries(child: Child, state: 'booting' | 'adding'): Promise<Life> {
  const engine = child.parent;
  child.backoff = { attempts: 0, timer: undefined, until: 0, isFirstStart: true };
  for (;;) {
    const life = engine.launch(child, state);
    await life.started;
    if (child.state === 'retrying') await delay(child);
    // The child may depend on a sibling that has crashed meanwhile, and whose restart waits for this turn to end.
    if (child.state === 'retrying') await engine.restarts.catchUp();
    if (child.state !== 'retrying') return life;
  }
}

function delay(child: Child): Promise<void> {
  const backoff = child.backoff!;
  const ms = backoffDelay(child.spec.backoff as BackoffSettings, ++backoff.attempts, Math.random());
  backoff.until = now() + ms;
  return new Promise((resolve) => {
    const timer = new Timer(ms, resolve);
    backoff.timer = { cancel: () => (timer.cancel(), resolve()) };
  });
}
