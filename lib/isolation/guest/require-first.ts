import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** The options by which hooks for `import` may have been set up. `require` would pass them by. */
const HOOKS = /(^| )(-r|--(require|import|(experimental-)?loader))\b/;
/**
 * Never a .js file, which may be an ES module. `require` cannot link one that imports WebAssembly, and Node aborts
 * the whole process if a thread is terminated while `require` links any.
 */
const COMMON_JS = /^file:[^?#]*\.cjs$/;

/**
 * What `import(url)` would give, where `require` can give the same. Setting up the asynchronous loader takes a fifth
 * of the time of a thread's start.
 */
export function requireFirst(url: string): Record<string, unknown> | undefined {
  const { versions, execArgv, env } = process;
  const isPlainNode =
    !(versions.bun ?? versions.deno) && !HOOKS.test([...execArgv, env.NODE_OPTIONS].join(' '));
  const path = isPlainNode && COMMON_JS.test(url) ? fileURLToPath(url) : undefined;
  if (path === undefined || !existsSync(path)) return undefined;
  const exported: unknown = process.getBuiltinModule('node:module').createRequire(path)(path);
  // The namespace that `import` makes of a CommonJS module.
  return { ...(Object(exported) as object), default: exported, [Symbol.toStringTag]: 'Module' };
}
