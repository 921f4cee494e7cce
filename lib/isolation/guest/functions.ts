// Makes a behaviour of a module of plain functions, as they are written for Piscina and tinypool.
import type { Behaviour } from '../../core/child/behaviour.js';
import { PopulatorError } from '../../core/errors.js';
import { Refusal } from '../../core/messaging/mailbox.js';
import { show } from '../../text/describe.js';
import { readInvocation } from '../channel/invocation.js';

type Exports = Record<string, unknown>;
type Functions = Map<string, (message: unknown) => unknown>;

/** Called before the module loads. The thread has read its own `workerData` by then. */
export function setWorkerData(value: unknown): void {
  Object.assign(process.getBuiltinModule('node:worker_threads'), { workerData: value });
  process.getBuiltinModule('node:module').syncBuiltinESMExports();
}

export function behaviourOfFunctions(module: Exports, url: string, defaultName = 'default'): Behaviour {
  const functions: Functions = new Map();
  const missing = (name?: string): PopulatorError => {
    const what =
      name === undefined ? 'function' : name === 'default' ? 'default function' : `function ${show(name)}`;
    const others = [...functions.keys()].filter((other) => other !== name).join(', ');
    return new PopulatorError('NO_HANDLER', `${url} exports no ${what}.${others && ` It has ${others}.`}`);
  };

  /**
   * Under `default` is all of a CommonJS module, and under its `default` in turn, the default export of one that
   * was compiled from an ES module.
   */
  async function collect(holder: Exports, depth: number): Promise<void> {
    let main: unknown;
    for (const [name, exported] of Object.entries(holder)) {
      // An export may be a promise of a function. By that of the pool's own, the module says when it is ready.
      const value = name === 'default' || name === defaultName ? await exported : exported;
      if (name === 'default') main = value;
      if (functions.has(name)) continue;
      const apply = (found: unknown, message: unknown): unknown =>
        typeof found === 'function' ? Reflect.apply(found, holder, [message]) : new Refusal(missing(name));
      if (typeof value === 'function') functions.set(name, (message) => apply(value, message));
      else if (value instanceof Promise) functions.set(name, async (message) => apply(await value, message));
    }
    if (depth < 2 && Object(main) === main) await collect(main as Exports, depth + 1);
  }

  return {
    async start() {
      await collect(module, 0);
      if (functions.size === 0) throw missing();
      if (defaultName !== 'default' && !functions.has(defaultName)) throw missing(defaultName);
    },
    handle(_self, invocation) {
      const [message, name = defaultName] = readInvocation(invocation);
      const chosen = functions.get(name);
      return chosen === undefined ? new Refusal(missing(name)) : chosen(message);
    },
  };
}
