import type { Life } from '../../core/child/life.js';
import { isSuccessor } from '../../supervisor/engine/child.js';
import type { Desired } from '../reconcile/desired.js';
import type { RecordTable } from '../reconcile/record-table.js';

/** What a looper or receiver hands on to its next life. */
export interface LoopMemory {
  /** The latest list that was accepted. */
  list?: Desired;
  table?: RecordTable;
}

/** By the owner and by the spec's source. If the parent restarts, only the second stays the same. */
const memories = new WeakMap<object, LoopMemory>();

export function memoryOf(life: Life): LoopMemory {
  const { owner } = life;
  const source = owner.spec.source as object;
  const memory = (isSuccessor(life) && (memories.get(owner) ?? memories.get(source))) || {};
  memories.set(owner, memory).set(source, memory);
  return memory;
}
