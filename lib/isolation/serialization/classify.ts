import { types } from 'node:util';
import { Pid } from '../../core/child/pid.js';

/** Does to a value what the way to a thread or to a fork does, which differ. Throws if it cannot cross. */
export type Clone = (value: unknown) => unknown;

/** A `record` crosses as its enumerable fields, and a `leaf` as a whole. A `lost` one cannot cross. */
export type Shape = 'record' | 'map' | 'set' | 'view' | 'error' | 'leaf' | 'lost';

/** Node's classes that hide their state, and are neither global nor marked by `Symbol.toStringTag`. */
const MODULE_OF = new Map([
  ['BlockList', 'node:net'],
  ['SocketAddress', 'node:net'],
  ['MIMEParams', 'node:util'],
  ['MIMEType', 'node:util'],
  ['X509Certificate', 'node:crypto'],
]);

const platformPrototypes = new WeakMap<object, boolean>();

const prototypeOf = (object: object): object | null => Object.getPrototypeOf(object) as object | null;

export const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

export function classify(object: object, clone: Clone): Shape {
  const prototype = prototypeOf(object);
  if (prototype === Object.prototype || prototype === null || Array.isArray(object)) return 'record';
  if (ArrayBuffer.isView(object)) return 'view';
  if (types.isDate(object) || types.isArrayBuffer(object)) return 'leaf';
  if (types.isMap(object)) return 'map';
  if (types.isSet(object)) return 'set';
  if (object instanceof Error && isPlatformError(object)) {
    return Object.prototype.toString.call(clone(object)) === '[object DOMException]' ? 'leaf' : 'error';
  }
  if (types.isNativeError(object)) return 'error';
  if (types.isRegExp(object) || types.isBoxedPrimitive(object)) return 'leaf';
  if (object instanceof Pid) return 'lost';
  // Node gives some of its objects a `constructor` of their own.
  const hasFields = Object.keys(object).some((key) => key !== 'constructor');
  return hasFields && !isPlatformPrototype(prototype) ? 'record' : classifyByTrial(object, clone);
}

const isPlatformError = (error: Error): boolean =>
  (error as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'DOMException';

/** Whether a platform object crosses, throws or is silently emptied depends on the way and on Node's version. */
function classifyByTrial(object: object, clone: Clone): Shape {
  try {
    if (prototypeOf(prototypeOf(clone(object) as object)!) !== null) return 'leaf';
  } catch {
    return 'lost';
  }
  if (Symbol.toStringTag in object) return 'lost';
  for (let prototype = prototypeOf(object); prototype !== null; prototype = prototypeOf(prototype)) {
    if (isPlatformPrototype(prototype)) return 'lost';
  }
  return 'record';
}

function isPlatformPrototype(prototype: object): boolean {
  let verdict = platformPrototypes.get(prototype);
  if (verdict === undefined) {
    const name = String((prototype.constructor as { name?: unknown } | undefined)?.name);
    verdict = name !== 'Object' && platformClassNamed(name)?.prototype === prototype;
    platformPrototypes.set(prototype, verdict);
  }
  return verdict;
}

function platformClassNamed(name: string): { prototype?: unknown } | undefined {
  const module = MODULE_OF.get(name);
  // A global that a program has assigned is enumerable, and the platform's classes are not.
  if (module === undefined && Object.getOwnPropertyDescriptor(globalThis, name)?.enumerable !== false) return;
  const home = module === undefined ? globalThis : process.getBuiltinModule(module);
  return (home as Record<string, { prototype?: unknown } | undefined>)[name];
}
