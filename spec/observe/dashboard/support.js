import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { worker } from 'populator';
import { dashboardHandler } from 'populator/dashboard';
import { afterTest } from '../../support/cleanup.js';

export const FOR_LONG = { min: 600_000, max: 600_000, jitter: 0 };

/** A child that throws whatever it is sent. */
export const fragile = (name, options) => worker({ handle: throwIt }, { name, ...options });

function throwIt(self, error) {
  throw error;
}

/** A server on loopback, closed after the test. */
export async function listen(handler, port = 0) {
  const server = createServer(handler).listen(port, '127.0.0.1');
  const close = () => server.close().closeAllConnections();
  afterTest(close);
  await once(server, 'listening');
  return clientOf(server.address().port, { server, close });
}

export const serve = (supervisor, options) => listen(dashboardHandler(supervisor, options));

export function clientOf(port, more) {
  const ask = async (path, options) => {
    const asking = request({ host: '127.0.0.1', port, path, agent: false, ...options }).end();
    const [response] = await once(asking, 'response');
    return { status: response.statusCode, headers: response.headers, body: await text(response) };
  };
  const snapshot = async (view = {}) =>
    JSON.parse((await ask(`/?snapshot=${encodeURIComponent(JSON.stringify(view))}`)).body);
  return { port, url: `http://127.0.0.1:${port}`, ask, snapshot, ...more };
}

/** The rows of a tree, from the top down. */
export const rowsOf = (row) => [row, ...(row.children?.items.flatMap(rowsOf) ?? [])];
export const labelsOf = ({ tree }) => rowsOf(tree).map(({ label }) => label);
export const rowOf = ({ tree }, label) => rowsOf(tree).find((row) => row.label === label);
