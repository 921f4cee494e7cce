import { doNothing } from '../promises.js';
import type { FunctionLife } from './function-life.js';

/** Anything that emits `error` as Node's EventEmitter does. */
export interface ErrorEmitter {
  on(event: 'error', listener: (error: unknown) => void): unknown;
  removeListener(event: 'error', listener: (error: unknown) => void): unknown;
}

/** A child may link each of a million connections, so a link goes when its emitter is collected. */
const forgotten = new FinalizationRegistry<() => void>((unhook) => unhook());

/** @internal Makes an `error` event crash the child, for as long as it lives. */
export function linkEmitter(life: FunctionLife, emitter: ErrorEmitter): void {
  if (!life.alive) return ignoreErrors(emitter);
  const crash = (error: unknown): void => life.crash(error);
  const link = new WeakRef(emitter);
  const unhook = life.onExit(() => {
    forgotten.unregister(link);
    link.deref()?.removeListener('error', crash);
    ignoreErrors(link.deref());
  });
  forgotten.register(emitter, unhook, link);
  emitter.on('error', crash);
}

/** What the child has closed may yet emit an error, which unheard would end the process. */
function ignoreErrors(emitter: ErrorEmitter | undefined): void {
  if (emitter === undefined) return;
  emitter.removeListener('error', doNothing);
  emitter.on('error', doNothing);
}
