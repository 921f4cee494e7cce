// Makes a behaviour of a module of plain functions, as they are written for Piscina and tinypool.
import type { Behaviour } from '../../core/child/behaviour.js';
import { PopulatorError } from '../../core/errors.js';
import { Refusal } from '../../core/messaging/mailbox.js';
import { isThenable } from '../../core/promises.js';
import { show } from '../../text/describe.js';
import { readInvocation } from '../channel/invocation.js';

type Exports = Record<string, unknown>;
type Functions = Map<string, (message: unknown) => unknown>;

/** Called before the module loads. The thread has read its own `workerData` by then. */
export function setWorkerData(value: unknown): void {
  Object.assign(process.getBuiltinModule('node:worker_threads'), { workerData: value });
  process.getBuiltinModule('node:module').syncBuiltinESMExports();
}

export function behaviourOfFunctions(
  module: Exports,
  url: string,
  defaultName: string | undefined,
): Behaviour {
  const functions: Functions = new Map();
  const missing = (what: string): PopulatorError => {
    const others = functions.size > 0 ? ` Its functions are ${[...functions.keys()].join(', ')}.` : '';
    return new PopulatorError('NO_HANDLER', `${url} exports no ${what}.${others}`);
  };
  const named = (name: string): string =>
    name === 'default' ? 'default function' : `function ${show(name)}`;
  return {
    async start() {
      await collect(module, functions);
      if (functions.size === 0) throw missing('function');
      if (defaultName !== undefined && !functions.has(defaultName)) throw missing(named(defaultName));
    },
    handle(_self, invocation) {
      const [message, name = defaultName ?? 'default'] = readInvocation(invocation);
      const chosen = functions.get(name);
      return chosen === undefined ? new Refusal(missing(named(name))) : chosen(message);
    },
  };
}

/**
 * An export may be a promise of a function, by which a module says when it is ready. Under `default` is all of a
 * CommonJS module, and under its `default` in turn, the default export of one that was compiled from an ES module.
 */
async function collect(holder: Exports, functions: Functions, depth = 0): Promise<void> {
  let main: unknown;
  for (const [name, exported] of Object.entries(holder)) {
    const value: unknown = isThenable(exported) ? await exported : exported;
    if (name === 'default') main = value;
    if (typeof value === 'function' && !functions.has(name))
      functions.set(name, (message) => Reflect.apply(value, holder, [message]) as unknown);
  }
  if (depth < 2 && Object(main) === main) await collect(main as Exports, functions, depth + 1);
}
