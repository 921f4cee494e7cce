import type { LoopLife } from '../../populator/loop/loop-life.js';
import { EntryRecord } from '../../populator/rollout/record.js';
import type { Child } from '../../supervisor/engine/child.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import { populatorsOf } from './populators.js';
import { isDown } from './verdicts.js';

const MOST_REASONS = 20;

/** Why a subtree is not ready. It quotes no error, as /ready has no `redact`. */
export interface Reason {
  readonly name: string;
  /** The id of its supervisor or populator. */
  readonly under: string | undefined;
  /** Completes "the child ...". */
  readonly problem: string;
}

/** Gathers what keeps a subtree from being ready, during one walk over its children and its populators' entries. */
export class Readiness {
  /** The first few of `count`. */
  readonly reasons: Reason[] = [];
  count = 0;
  readonly populators: ReadonlySet<LoopLife>;

  constructor(root: Engine) {
    this.populators = new Set(populatorsOf(root));
    const { phase, owner } = root;
    if (phase !== 'running') this.add(owner.id, `is ${phase === 'exited' ? 'stopped' : phase}`);
  }

  add(name: string, problem: string, under?: string): void {
    if (++this.count <= MOST_REASONS) this.reasons.push({ name, under, problem });
  }

  /** Returns whether the child is down. An entry's child is left to its populator, or it would count twice. */
  check(child: Child): boolean {
    if (!isDown(child)) return false;
    const { controller } = child;
    if (controller instanceof EntryRecord && this.populators.has(controller.owner.loop as LoopLife))
      return false;
    this.add(child.id, `is ${child.status}`, child.parent.owner.id);
    return true;
  }
}
