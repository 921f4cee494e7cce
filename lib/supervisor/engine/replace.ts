import { describeExit, IGNORED, isAbnormal } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import type { SharedSpec } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { now, Timer } from '../../core/time/clock.js';
import { show } from '../../text/describe.js';
import type { Child } from './child.js';
import { callsForRestart } from './policy.js';
import { awaitsRestart } from './restarts.js';

/** What a child is started from. */
export type ChildDefinition = Pick<Child, 'spec' | 'ownArgs' | 'name' | 'controller'>;

/**
 * Gives a child another spec in the same place. If the new one will not start, or fails within `minUptime`,
 * the old one is put back and this throws. Runs inside `engine.inTurn`.
 */
export async function replaceChild(child: Child, next: ChildDefinition, minUptime: number): Promise<void> {
  const engine = child.parent;
  if (!engine.isOpen) throw engine.notAlive();
  engine.checkSpec('childSpec', next.spec);
  const old: ChildDefinition = {
    spec: child.spec,
    ownArgs: child.ownArgs,
    name: child.name,
    controller: child.controller,
  };
  const heldOthersUp = awaitsRestart(child);
  const trial = isCrashLooping(child, minUptime) ? 0 : minUptime;
  checkNotLeaving(child);

  try {
    child.become('replacing');
    child.life?.stop();
    await child.life?.exited;
    checkStillReplacing(child);

    const life = launchAs(child, next, 'replacing');
    await life.started;
    if (life.isOpen && trial > 0) await endOrUptime(life, trial);
    if (!life.isOpen) await life.exited;
    checkStillReplacing(child);

    if (life.alive) return child.become('running');
    if (life.outcome === IGNORED) return engine.retire(child);
    if (life.wasReady && (trial < minUptime || isDone(next.spec, life)))
      return engine.onOwnExit(child, life.outcome!);

    const failure = life.wasReady ? diedEarly(life) : life.startFailure();
    // Should the old one fail too, only its own backoff may retry: this is no reason to spend the supervisor's budget.
    const restored = launchAs(child, old, old.spec.backoff ? 'relaunching' : 'reviving');
    await restored.started;
    if (!restored.wasReady)
      failure.message += ` (The old version did not come back: it ${describeExit(restored.outcome!)})`;
    throw failure;
  } finally {
    if (heldOthersUp) engine.restarts.releaseHeld();
  }
}

function launchAs(child: Child, definition: ChildDefinition, state: Child['state']): Life {
  const spec = child.parent.table.share(definition.spec);
  child.parent.table.amend(child, () => Object.assign(child, definition, { spec }));
  child.backoff = undefined;
  return child.parent.launch(child, state);
}

/** An old version that does not last either is not worth going back to. */
function isCrashLooping(child: Child, minUptime: number): boolean {
  const life = child.liveLife;
  if (life === undefined) return awaitsRestart(child);
  return (child.backoff?.attempts ?? 0) > 1 && (!life.wasReady || now() - life.readyAt < minUptime);
}

function isDone(spec: SharedSpec, life: Life): boolean {
  return !isAbnormal(life.outcome!) && !callsForRestart(spec.restart, life.outcome!);
}

function endOrUptime(life: Life, ms: number): Promise<void> {
  return new Promise((resolve) => {
    const over = (): void => {
      timer.cancel();
      unhook();
      resolve();
    };
    const timer = new Timer(ms, over);
    const unhook = life.onExit(over);
  });
}

function checkNotLeaving(child: Child): void {
  if (child.state === 'gone' || child.state === 'dismissing') throw interrupted(child);
}

function checkStillReplacing(child: Child): void {
  if (!child.parent.isOpen) throw child.parent.notAlive();
  if (child.state !== 'replacing') throw interrupted(child);
}

function interrupted({ id }: Child): PopulatorError {
  return new PopulatorError('NOT_ALIVE', `${show(id)} was terminated while it was being replaced.`, { id });
}

function diedEarly(life: Life): PopulatorError {
  const { id } = life.owner;
  const exit = life.outcome!;
  const message = `${show(id)} did not last: just after its start it ${describeExit(exit)}`;
  return new PopulatorError('START_FAILED', message, { id, cause: exit.error });
}
