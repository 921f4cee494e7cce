import { type Spec, toSpec } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { isThenable } from '../../core/promises.js';
import { Timer } from '../../core/time/clock.js';
import { anArray, checkValue, invalid } from '../../core/validation/rules.js';
import { show } from '../../text/describe.js';
import { Child } from './child.js';
import type { Engine } from './engine.js';
import { retriesFirstStart, startWithRetries } from './first-start.js';

const DEADLOCK_MS = 30_000;

/** The id that a spec has under a supervisor, unless it is to be generated. */
export function idOf(spec: Spec, isDynamic: boolean): string | undefined {
  return spec.id ?? spec.name ?? (isDynamic ? undefined : spec.kind.defaultId?.(spec.source));
}

/** Checks a supervisor's list of children as a whole, before any of them starts. */
export function checkChildren(where: string, children: unknown, check: (spec: Spec) => void): Spec[] {
  checkValue(where, 'the children', children, anArray);
  const ids = new Set<string | undefined>();
  return Array.from(children as unknown[], (value, index) => {
    const spec = toSpec(`${where}, children[${index}]`, value);
    const id = idOf(spec, false);
    if (id !== undefined && ids.has(id)) {
      throw invalid(where, `two children have the id ${show(id)}. Give each its own id or name.`);
    }
    ids.add(id);
    check(spec);
    return spec;
  });
}

/** Starts the first children in order, each once the one before is ready. The engine deals with a failure. */
export async function boot(engine: Engine): Promise<void> {
  const given = engine.settings.children();
  const list = isThenable(given) ? await awaitChildren(engine, given) : given;
  if (!engine.isOpen) return;

  const where = `supervisor ${show(engine.owner.id)}`;
  const children = checkChildren(where, list, (spec) => engine.checkSpec(where, spec)).map((spec) => {
    const id = idOf(spec, false);
    if (id !== undefined && engine.table.withId(id)) {
      throw invalid(where, `a child with the id ${show(id)} was added before the boot.`);
    }
    const child = new Child(engine, spec, spec.args, id, spec.name);
    child.become('booting');
    engine.table.add(child);
    return child;
  });

  for (const child of children) {
    // The child may have been terminated while it waited, or the supervisor may be stopping.
    if (child.state !== 'booting') continue;
    const life = retriesFirstStart(child)
      ? await startWithRetries(child, 'booting')
      : engine.launch(child, 'booting');
    if (life.isUndecided) await life.started;
  }
}

/**
 * A supervisor has no time limit on its start. But its children function may be waiting for an operation
 * that in turn waits for this boot, so it may not hold one up for ever.
 */
function awaitChildren(engine: Engine, children: PromiseLike<unknown>): Promise<unknown> {
  let timer: Timer | undefined;
  return new Promise((resolve, reject) => {
    const check = (): void => {
      if (!engine.hasWaitingOperation) timer = new Timer(DEADLOCK_MS, check);
      else
        reject(
          new PopulatorError('TIMEOUT', 'Its children function holds up an operation. Does it wait for it?'),
        );
    };
    if (engine.isOpen) timer = new Timer(DEADLOCK_MS, check);
    engine.onExit(() => resolve([]));
    children.then(resolve, reject);
  }).finally(() => timer?.cancel());
}
