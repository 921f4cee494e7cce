import { pathToFileURL } from 'node:url';

/** `tsx` as `--import` names it, or the path that the `tsx` command gives. */
const PRELOAD = /^(?:--import=)?(?:tsx(?:\/esm)?|(file:.*\/tsx\/dist\/loader\.mjs))$/;

let registering: Promise<void> | undefined;

/** Where Node is told to preload tsx, makes it hold in a thread too. On Node 20 it sets itself up in none. */
export async function registerTsx(): Promise<void> {
  if (process.getBuiltinModule('node:worker_threads').isMainThread) return;
  const words = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(' ') ?? [])];
  const preload = words.map((word) => PRELOAD.exec(word)).find((match) => match !== null);
  if (preload === undefined) return;
  await (registering ??= register(preload[1] ?? `${process.cwd()}/`));
}

async function register(from: string): Promise<void> {
  // Only `require` can resolve from another place, but the CommonJS build cannot find its hooks on Node 20.
  const path = process
    .getBuiltinModule('node:module')
    .createRequire(from)
    .resolve('tsx/esm/api')
    .replace(/\.cjs$/, '.mjs');
  const api = (await import(pathToFileURL(path).href)) as { register(): unknown };
  api.register();
}
