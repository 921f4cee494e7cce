import type { Life } from '../../core/child/life.js';
import { generatedStem } from '../../supervisor/engine/child-table.js';
import { Child } from '../../supervisor/engine/child.js';

/** A root's context stands for its tree. A restarted supervisor must find there what its last life left running. */
const byTree = new WeakMap<object, Map<string, Promise<void>>>();

function nameOf({ owner }: Life, key: string): string {
  // A generated id changes when the supervisor's parent restarts, but its stem does not.
  const stem = owner instanceof Child ? generatedStem(owner) : undefined;
  return JSON.stringify([stem ?? owner.id, key]);
}

/** Notes that the child of a key has exited while its cleanups still run. */
export function noteLateCleanups(supervisor: Life, key: string, cleanups: Promise<unknown>): void {
  const tree = supervisor.scope.context;
  const late = byTree.get(tree) ?? byTree.set(tree, new Map()).get(tree)!;
  const name = nameOf(supervisor, key);
  const over = cleanups.then(() => {
    if (late.get(name) === over) late.delete(name);
  });
  late.set(name, over);
}

/** Resolves once the cleanups of the key's last child are over, if they still run. */
export function lateCleanupsOf(supervisor: Life, key: string): Promise<void> | undefined {
  const late = byTree.get(supervisor.scope.context);
  return late?.size ? late.get(nameOf(supervisor, key)) : undefined;
}
