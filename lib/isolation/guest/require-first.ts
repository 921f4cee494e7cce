import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { isMainThread } from 'node:worker_threads';

/** The options by which hooks for `import` may have been set up. `require` would pass them by. */
const HOOKS = /(^| )(-r|--(require|import|(experimental-)?loader))\b/;
/** These warn when an ES module is required. */
const WARNING_VERSIONS = /^(22\.12|23\.[0-4])\./;
/** Node aborts the whole process if a thread is terminated while `require` links an ES module, as a .js file may be. */
const REQUIRABLE = isMainThread ? /^file:[^?#]*\.[cm]?js$/ : /^file:[^?#]*\.cjs$/;

/**
 * What `import(url)` would give, where `require` can give the same. Setting up the asynchronous loader takes a fifth
 * of the time of a thread's start.
 */
export function requireFirst(url: string): Record<string, unknown> | undefined {
  const { features, versions, execArgv, env } = process;
  const isPlainNode =
    !(versions.bun ?? versions.deno) && !HOOKS.test([...execArgv, env.NODE_OPTIONS].join(' '));
  if (!isPlainNode || !features.require_module || WARNING_VERSIONS.test(versions.node)) return undefined;
  const path = REQUIRABLE.test(url) ? fileURLToPath(url) : undefined;
  if (path === undefined || !existsSync(path)) return undefined;
  try {
    const exported = process.getBuiltinModule('node:module').createRequire(path)(path) as Record<
      string,
      unknown
    >;
    if (types.isModuleNamespaceObject(exported)) return exported;
    // The namespace that `import` makes of a CommonJS module.
    return { ...(Object(exported) as object), default: exported, [Symbol.toStringTag]: 'Module' };
  } catch (error) {
    // It has a top-level await, and none of it has run yet.
    if ((error as NodeJS.ErrnoException | undefined)?.code === 'ERR_REQUIRE_ASYNC_MODULE') return undefined;
    throw error;
  }
}
