import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { PopulatorError } from '../../core/errors.js';

const found = new Map<string, string>();

/** The path of the script that a thread or a fork boots from. The build puts it beside the library. */
export function guestFile(kind: 'thread' | 'fork'): string {
  const path = found.get(kind) ?? besideLibrary(`${kind}-guest.cjs`);
  if (path === undefined) {
    const problem = `A ${kind} boots from a file of the package populator, and this copy was bundled without it.`;
    const cure =
      'Leave the package out of the bundle (in esbuild, --external:populator), and install it beside that.';
    throw new PopulatorError('UNSUPPORTED', `${problem} ${cure}`);
  }
  found.set(kind, path);
  return path;
}

function besideLibrary(name: string): string | undefined {
  // In a bundle that is an ES module there is no such variable.
  if (typeof __dirname === 'undefined') return undefined;
  const path = join(__dirname, name);
  return existsSync(path) ? path : undefined;
}
