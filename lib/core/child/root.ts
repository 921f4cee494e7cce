import { hasCode } from '../errors.js';
import type { Life, Owner } from './life.js';
import { type Scope, scopeFrom } from './scope.js';
import type { Spec } from './spec.js';

/** The owner of a life that no supervisor has. */
class Root implements Owner {
  readonly id: string;
  readonly name: string | undefined;
  readonly spec: Spec;
  readonly args: readonly unknown[];
  readonly scope: Scope;
  readonly parent = undefined;
  readonly #ownsScope: boolean;

  constructor(spec: Spec, fallbackId: string, scope: Scope | undefined) {
    this.id = spec.id ?? spec.name ?? fallbackId;
    this.name = spec.name;
    this.spec = spec;
    this.args = spec.args;
    this.scope = scope ?? scopeFrom({});
    this.#ownsScope = scope === undefined;
  }

  onReady(): void {}

  onExit(): void {
    if (this.#ownsScope) this.scope.log.flush();
  }
}

/** Creates a life with no supervisor. The caller starts it. */
export function createRoot(spec: Spec, fallbackId: string, scope?: Scope): Life {
  return spec.kind.create(new Root(spec, fallbackId, scope), spec.source);
}

/** Starts a life from `createRoot`, and resolves to its Pid once it is ready. */
export async function startRoot<P>(life: Life): Promise<P> {
  life.start();
  await life.started;
  const error = life.outcome?.error;
  // A failed boot already names the child that is to blame.
  const isBoot = life.owner.spec.kind.type === 'supervisor' && hasCode(error, 'START_FAILED');
  if (!life.wasReady && isBoot) throw error;
  return life.startResult() as P;
}
