// Makes a behaviour of a module of plain functions, as they are written for Piscina and tinypool.
import type { Behaviour } from '../../core/child/behaviour.js';
import { PopulatorError } from '../../core/errors.js';
import { Refusal } from '../../core/messaging/mailbox.js';
import { isThenable } from '../../core/promises.js';
import { show } from '../../text/describe.js';
import { readInvocation } from '../channel/invocation.js';

type Exports = Record<string, unknown>;
type JobFunction = (message: unknown) => unknown;

/** Called before the module loads. The thread has read its own `workerData` by then. */
export function setWorkerData(value: unknown): void {
  Object.assign(process.getBuiltinModule('node:worker_threads'), { workerData: value });
  process.getBuiltinModule('node:module').syncBuiltinESMExports();
}

/** An export may be a function or a promise of one. */
const mayBeFunction = (value: unknown): boolean => typeof value === 'function' || isThenable(value);

/** What every object or function inherits, such as `toString`, is no export. */
function isBuiltIn(holder: Exports, name: string): boolean {
  const builtIns = typeof holder === 'function' ? Function.prototype : Object.prototype;
  return name in builtIns && !Object.hasOwn(holder, name);
}

/** Includes inherited methods. A getter is listed unread, as it may throw or load something. */
function exportNamesIn(holder: Exports): string[] {
  const names: string[] = [];
  for (let each: object | null = holder; each !== null; each = Reflect.getPrototypeOf(each))
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(each)))
      if (descriptor.get !== undefined || mayBeFunction(descriptor.value)) names.push(name);
  return names.filter((name) => !isBuiltIn(holder, name));
}

export function behaviourOfFunctions(module: Exports, url: string, defaultName = 'default'): Behaviour {
  /**
   * Where a name is looked for: the module; its `default`, which is all of a CommonJS module; and the `default` of
   * that, which is the default export of an ES module compiled to CommonJS.
   */
  const holders = [module];
  const exportNames = (): string[] => [...new Set(holders.flatMap(exportNamesIn))];

  const missing = (name?: string): PopulatorError => {
    const what =
      name === undefined ? 'function' : name === 'default' ? 'default function' : `function ${show(name)}`;
    const others = exportNames()
      .filter((other) => other !== name)
      .join(', ');
    return new PopulatorError('NO_HANDLER', `${url} exports no ${what}.${others && ` It has ${others}.`}`);
  };

  /** Only the first job for a name looks it up, and awaits it. */
  const functions = new Map<string, JobFunction>();

  async function find(name: string): Promise<JobFunction | undefined> {
    for (const holder of holders) {
      const found = !isBuiltIn(holder, name) && (await holder[name]);
      if (typeof found !== 'function') continue;
      functions.set(name, (message) => Reflect.apply(found, holder, [message]));
      break;
    }
    return functions.get(name);
  }

  return {
    async start() {
      // A module whose default export is a promise is ready once that has resolved.
      while (holders.length < 3) {
        const main = await holders.at(-1)!.default;
        if (Object(main) !== main) break;
        holders.push(main as Exports);
      }
      if (await find(defaultName)) return;
      if (exportNames().length === 0) throw missing();
      if (defaultName !== 'default') throw missing(defaultName);
    },
    handle(_self, invocation) {
      const [message, name = defaultName] = readInvocation(invocation);
      const known = functions.get(name);
      if (known !== undefined) return known(message);
      return find(name).then((found) => (found ? found(message) : new Refusal(missing(name))));
    },
  };
}
