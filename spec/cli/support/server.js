import { appendFileSync } from 'node:fs';
import { createServer } from 'node:http';

const { PORT, VERSION = '', POPULATOR_NAME } = process.env;
const note = (what) => appendFileSync('journal', `${what} ${POPULATOR_NAME} ${VERSION}\n`);

process.on('SIGTERM', () => {
  note('stop');
  process.exit(0);
});

// Slow to be ready, so that a roll that did not wait would show in the journal.
setTimeout(() => {
  note('listen');
  createServer((request, response) => {
    response.statusCode = request.url === '/sick' ? 500 : 200;
    response.end(`${POPULATOR_NAME} ${VERSION}`);
  }).listen(Number(PORT), '127.0.0.1');
}, 100);
