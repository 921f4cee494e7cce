import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PopulatorError } from '../../core/errors.js';

const USERS = { thread: 'A thread', fork: 'A fork', listen: 'A child with listen or ready.message' };

const found = new Map<string, string>();
/** The text of each boot file, by its name, after `keepBootFiles`. */
const kept = new Map<string, string>();
let copyFolder: string | undefined;

/** @internal The path of the script that a thread or a fork boots from, or that `listen` preloads. The build puts it beside the library. */
export function guestFile(kind: keyof typeof USERS): string {
  const name = `${kind}-guest.cjs`;
  if (kept.has(name)) return join(folderOfKept(), name);
  const path = found.get(kind) ?? besideLibrary(name);
  if (path === undefined) {
    const problem = `${USERS[kind]} boots from a file of the package populator, and this copy was bundled without it.`;
    const cure =
      'Leave the package out of the bundle (in esbuild, --external:populator), and install it beside that.';
    throw new PopulatorError('UNSUPPORTED', `${problem} ${cure}`);
  }
  found.set(kind, path);
  return path;
}

/**
 * Reads into memory the files of this package that threads, forks and children with `listen` boot from. They can
 * then still start after the package was deleted, as it is with the old release that this process came from.
 *
 * @example
 * keepBootFiles();
 * await main([fork('/srv/shop/current/mailer.js')]);
 */
export function keepBootFiles(): void {
  const names = new Set(Object.keys(USERS).map((kind) => `${kind}-guest.cjs`));
  for (const name of names) {
    const path = kept.has(name) ? undefined : besideLibrary(name);
    if (path === undefined) continue;
    const text = readFileSync(path, 'utf8');
    kept.set(name, text);
    for (const [, other] of text.matchAll(/require\(["']\.\/([\w.-]+)["']\)/g)) names.add(other!);
  }
}

function folderOfKept(): string {
  const isWhole = (folder: string): boolean =>
    [...kept.keys()].every((name) => existsSync(join(folder, name)));
  if (isWhole(__dirname)) return __dirname;
  if (copyFolder !== undefined && isWhole(copyFolder)) return copyFolder;
  if (copyFolder === undefined) process.on('exit', removeCopy);
  removeCopy();
  copyFolder = mkdtempSync(join(tmpdir(), 'populator-boot-'));
  for (const [name, text] of kept) writeFileSync(join(copyFolder, name), text);
  return copyFolder;
}

function removeCopy(): void {
  if (copyFolder !== undefined) rmSync(copyFolder, { recursive: true, force: true });
}

function besideLibrary(name: string): string | undefined {
  // In a bundle that is an ES module there is no such variable.
  if (typeof __dirname === 'undefined') return undefined;
  const path = join(__dirname, name);
  return existsSync(path) ? path : undefined;
}
