// Installs and builds what is missing, so that `npm start` and `npm test` work on a fresh clone.
// The arguments are further folders with a package-lock.json.
import { join } from 'node:path';
import { install } from './install.js';

for (const folder of ['.', ...process.argv.slice(2)]) install(join(import.meta.dirname, '..', folder));
await import('./build.js');
