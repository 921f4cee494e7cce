// Mocha loads this first, so that no test runs against a stale build.
import { build } from './build.js';

// In a parallel run, the main process has seen to it.
if (process.env.MOCHA_WORKER_ID === undefined) build('--no-types');
process.setSourceMapsEnabled(true);

// With this set, Node reads certificates at each start, which triples its time. No test speaks TLS.
delete process.env.NODE_EXTRA_CA_CERTS;
