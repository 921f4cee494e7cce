// A clone of a typed array or DataView takes along the whole ArrayBuffer behind it. For a small Buffer that is
// Node's pool, with other data of the sender in it.
import { types } from 'node:util';

type ViewClass = new (buffer: ArrayBufferLike) => ArrayBufferView;

const TYPED_ARRAY = Object.getPrototypeOf(Uint8Array.prototype) as object;

/** Whether a clone would copy bytes that are not the view's own. Shared memory is never copied. */
export function isPartial(view: ArrayBufferView): boolean {
  return view.byteLength < view.buffer.byteLength && !types.isSharedArrayBuffer(view.buffer);
}

/** A view of the same built-in type, on a copy of its own bytes. */
export function trimmed(view: ArrayBufferView): ArrayBufferView {
  const type = (Reflect.get(TYPED_ARRAY, Symbol.toStringTag, view) as string | undefined) ?? 'DataView';
  const View = (globalThis as unknown as Record<string, ViewClass>)[type]!;
  return new View(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));
}

/** Shared memory needs no move, and Node's pool of small Buffers must stay. `isUsedWhole` says that it is not that. */
export function isMovable(memory: object, isUsedWhole: boolean): boolean {
  if (!types.isArrayBuffer(memory)) return !types.isSharedArrayBuffer(memory);
  const threads: object = process.getBuiltinModule('node:worker_threads');
  const { isMarkedAsUntransferable } = threads as { isMarkedAsUntransferable?: (value: object) => boolean };
  // Node 20 cannot be asked.
  return !(isMarkedAsUntransferable?.(memory) ?? (!isUsedWhole && memory.byteLength === Buffer.poolSize));
}
