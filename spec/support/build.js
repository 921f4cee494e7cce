import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

/** Brings dist/ up to date. */
export function build(...flags) {
  execFileSync(process.execPath, [join(import.meta.dirname, '../../scripts/build.js'), ...flags], {
    stdio: 'inherit',
  });
}
