import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** The options by which hooks for `import` may have been set up. `require` would pass them by. */
const HOOKS = /(^| )(-r|--(require|import|(experimental-)?loader))\b/;
const SCRIPT = /^file:[^?#]*\.c?js$/;

/**
 * What `import(url)` would give for a CommonJS module, by `require`. Under `import` it would have no `module.parent`,
 * which older code takes to mean that it is the main script. Setting up the asynchronous loader also takes a fifth of
 * the time of a thread's start.
 */
export function requireFirst(url: string): Record<string, unknown> | undefined {
  const { versions, execArgv, env } = process;
  const isPlainNode =
    !(versions.bun ?? versions.deno) && !HOOKS.test([...execArgv, env.NODE_OPTIONS].join(' '));
  const path = isPlainNode && SCRIPT.test(url) ? fileURLToPath(url) : undefined;
  if (path === undefined || !existsSync(path) || !isCommonJs(path)) return undefined;
  return namespaceOf(process.getBuiltinModule('node:module').createRequire(path)(path));
}

/**
 * An ES module must never be required. `require` cannot link one that imports WebAssembly, and Node aborts the whole
 * process if a thread is terminated while `require` links any.
 */
function isCommonJs(path: string): boolean {
  if (path.endsWith('.cjs')) return true;
  try {
    // The body of a function can have no `import` or `export` statement. Nothing is run.
    process.getBuiltinModule('node:vm').compileFunction(readFileSync(path, 'utf8'));
    return true;
  } catch {
    return false;
  }
}

/** Getters are copied unread, as one may throw or load something. */
function namespaceOf(exported: unknown): Record<string, unknown> {
  const named = Object.entries(Object.getOwnPropertyDescriptors(Object(exported))).filter(
    ([name, { enumerable }]) => enumerable && name !== 'default',
  );
  const namespace = { default: exported, [Symbol.toStringTag]: 'Module' };
  return Object.defineProperties(namespace, Object.fromEntries(named));
}
