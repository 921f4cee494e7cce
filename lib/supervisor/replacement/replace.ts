// The ways to put a new version of a child in place. Each runs inside `engine.inTurn`, and rejects if the trial fails.
import type { Child, ChildDefinition, ChildState } from '../engine/child.js';
import { addChild, stopChild } from '../engine/operations.js';
import { awaitsRestart } from '../engine/restarts.js';
import { checkStillIn, interrupted, type Trial } from './trial.js';

/** Stops the child, and tries `next` in the same place. If that fails the child is put back, or else forgotten. */
export async function replaceChild(
  child: Child,
  next: ChildDefinition,
  trial: Trial,
  putsBack: boolean,
): Promise<void> {
  const engine = child.parent;
  if (!engine.isOpen) throw engine.notAlive();
  engine.checkSpec('childSpec', next.spec);
  if (child.state === 'gone' || child.state === 'dismissing') throw interrupted(child);
  const old = child.definition;
  const heldOthersUp = awaitsRestart(child) || child.state === 'held';

  try {
    child.become('replacing');
    child.life?.stop();
    await child.life?.exited;
    checkStillIn('replacing', child);
    redefine(child, next);
    await trial.run(child, 'replacing');
  } catch (error) {
    redefine(child, old);
    if (!engine.isOpen || (child.state as ChildState) !== 'replacing') throw error;
    if (putsBack) await engine.launch(child, 'restoring').started;
    else engine.forget(child);
    throw error;
  } finally {
    if (heldOthersUp) engine.restarts.releaseHeld();
  }
}

/** Adds a child, which stays only if it passes. */
export async function tryChild(child: Child, trial: Trial): Promise<void> {
  await addChild(child, async () => {
    try {
      await trial.run(child, 'replacing');
    } catch (error) {
      // A supervisor that drains has yet to stop the child, and must still find it.
      if (child.liveLife === undefined) child.parent.forget(child);
      throw error;
    }
  });
}

/** Tries `child` beside `old`, which is left running. If it passes, it takes over the id and the name. */
export async function overlapChild(old: Child, child: Child, trial: Trial): Promise<void> {
  const engine = child.parent;
  if (!engine.isOpen) throw engine.notAlive();
  engine.checkSpec('childSpec', child.spec);
  if (old.state === 'gone' || old.state === 'dismissing') throw interrupted(old);
  // A resize may have given it another partition.
  engine.table.addBeside(old.parent === engine ? old : engine.table.children.last, child);
  const takeOver = (): void => {
    old.life?.releaseName();
    const refusal = child.liveLife?.claimName();
    if (refusal !== undefined) throw refusal;
    child.restarts = old.restarts;
    engine.table.promote(child);
  };
  try {
    await trial.run(child, 'overlapping', takeOver);
  } catch (error) {
    await stopChild(child, 'dismissing');
    throw error;
  }
}

/** Adds a child that ran before a replacement. Should it not start, the supervisor goes on trying. */
export async function restoreChild(child: Child): Promise<void> {
  await addChild(child, () => child.parent.launch(child, 'restoring').started);
}

function redefine(child: Child, definition: ChildDefinition): void {
  const { table } = child.parent;
  table.amend(child, () => Object.assign(child, definition, { spec: table.share(definition.spec) }));
  child.backoff = undefined;
}
