// Installs and builds what is missing, so that `npm start` and `npm test` work on a fresh clone.
import { join } from 'node:path';
import { install } from './install.js';

install(join(import.meta.dirname, '..'));
await import('./build.js');
