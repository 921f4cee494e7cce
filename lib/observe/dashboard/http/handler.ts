import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { SerialQueue } from '../../../core/serial-queue.js';
import { aFunction, checkOptions, checkValue } from '../../../core/validation/rules.js';
import { aSupervisor, type BaseSupervisor, engineOf } from '../../../supervisor/base-supervisor.js';
import { VIEW_PARAMETER } from '../protocol.js';
import { Snapshots } from '../snapshot/snapshots.js';
import { parseView } from '../snapshot/view.js';
import { ErrorTexts } from '../texts.js';
import { CONTENT_SECURITY_POLICY, DOCUMENT } from './document.js';
import { aListOfHosts, hostCheck } from './hosts.js';
import { OpenResponses } from './open-responses.js';

export interface DashboardOptions {
  /** The names and addresses by which it may be reached, beside those of loopback. Any other `Host` gets 403. */
  allowedHosts?: readonly string[];
  /** Gets each error's message and stack, and returns what may be shown of it. `id` is that of its child, if any. */
  redact?: (text: string, about: { readonly id: string | undefined }) => string;
}

/** A listener for `http.createServer`. Given `next`, as middleware is, it passes on the paths below its own. */
export type DashboardHandler = (
  request: IncomingMessage,
  response: ServerResponse,
  next?: () => void,
) => void;

const rules = { allowedHosts: aListOfHosts, redact: aFunction };

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': CONTENT_SECURITY_POLICY,
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

const WRONG_HOST =
  'The dashboard does not answer to this host name. Open it as localhost, or add the name to allowedHosts.\n';

/**
 * Serves a live page of a supervisor and all below it, at whatever path it is given. The page changes nothing, and
 * checks no credentials. Its history begins with this call, so make it once.
 *
 * @example
 * createServer(dashboardHandler(app)).listen(4100, '127.0.0.1');
 */
export function dashboardHandler(
  supervisor: BaseSupervisor,
  options: DashboardOptions = {},
): DashboardHandler {
  checkValue('dashboardHandler', 'the supervisor', supervisor, aSupervisor);
  checkOptions('dashboardHandler', options, rules);
  const isAllowed = hostCheck(options.allowedHosts ?? []);
  const snapshots = new Snapshots(supervisor, new ErrorTexts(options.redact));
  const open = new OpenResponses();
  // One at a time, so that many pages need no more memory than one.
  const turns = new SerialQueue();

  return (request, response, next) => {
    const { method, url = '/', headers } = request;
    const [, path, query] = /^([^?]*)(.*)$/s.exec(url)!;
    // Express takes the mount path off for `app.use`. For `app.get` it leaves it on, and sets `route`.
    if (typeof next === 'function' && path !== '/' && !('route' in request)) return next();

    const answer = (status: number, type: string, body: string, more?: Record<string, string>): void => {
      // Something around the handler, such as a timeout, may have answered while the snapshot was made.
      if (response.headersSent) return;
      // A page that asks again and again would keep its connection, and so keep `server.close()` waiting.
      if (isServerClosing(request)) response.shouldKeepAlive = false;
      response.writeHead(status, { ...HEADERS, 'content-type': `${type}; charset=utf-8`, ...more }).end(body);
    };
    if (!isAllowed(headers[':authority'] ?? headers.host)) return answer(403, 'text/plain', WRONG_HOST);
    if (method !== 'GET' && method !== 'HEAD')
      return answer(405, 'text/plain', 'Use GET.\n', { allow: 'GET, HEAD' });

    open.add(request, response);
    const asked = new URLSearchParams(query).get(VIEW_PARAMETER);
    if (asked === null) return answer(200, 'text/html', DOCUMENT);
    const view = parseView(asked);
    if (view === undefined) return answer(400, 'text/plain', 'That is no view of this page. Reload it.\n');

    turns
      .run(async () => {
        if (open.has(response)) answer(200, 'application/json', JSON.stringify(await snapshots.take(view)));
      })
      .catch((error) => {
        engineOf(supervisor).report('could not be shown on the dashboard', error);
        answer(500, 'text/plain', 'The snapshot failed. The log says why.\n');
      });
  };
}

function isServerClosing({ socket }: IncomingMessage): boolean {
  return (socket as { server?: Server }).server?.listening === false;
}
