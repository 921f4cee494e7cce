// An ordinary program: it knows nothing of Populator but its environment.
import { createServer } from 'node:http';

const { PORT, GREETING, POPULATOR_NAME } = process.env;

const server = createServer((request, response) => response.end(`${GREETING} from ${POPULATOR_NAME}\n`));
server.listen(Number(PORT), '127.0.0.1', () => console.log(`listening on http://127.0.0.1:${PORT}`));
process.on('SIGTERM', () => server.close());
