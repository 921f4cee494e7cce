import { checkValue } from '../../core/validation/rules.js';
import { aSupervisor, type BaseSupervisor, engineOf } from '../../supervisor/base-supervisor.js';
import { Counters } from '../census/counters.js';
import type { Readiness } from '../census/readiness.js';
import { CONTENT_TYPE, expose } from './exposition.js';
import { familiesOf } from './families.js';
import { Reading } from './reading.js';

/** A listener for `http.createServer`. Given `next`, as middleware is, it passes on other paths. */
export type MetricsHandler = (
  request: { readonly method?: string | undefined; readonly url?: string | undefined },
  response: {
    writeHead(status: number, headers: Record<string, string>): unknown;
    end(body: string): unknown;
  },
  next?: () => void,
) => void;

const ROUTES = ['/metrics', '/health', '/ready'];
const LONGEST_NAME = 120;

/**
 * Serves `/metrics`, in Prometheus's format, for a supervisor and all below it. `/health` is 200 while that supervisor
 * runs, and `/ready` while all that should be up below it is. `text()` gives the body of `/metrics`.
 *
 * @example
 * createServer(metricsHandler(app)).listen(9464, '127.0.0.1');
 */
export function metricsHandler(supervisor: BaseSupervisor): MetricsHandler & { text(this: void): string } {
  checkValue('metricsHandler', 'the supervisor', supervisor, aSupervisor);
  const counters = Counters.of(engineOf(supervisor));
  const text = (): string => expose(familiesOf(counters));

  const handler: MetricsHandler = ({ method, url = '' }, response, next) => {
    const answer = (status: number, body: string, headers?: Record<string, string>): void => {
      response.writeHead(status, {
        'content-type': 'text/plain; charset=utf-8',
        'cache-control': 'no-store',
        ...headers,
      });
      response.end(body);
    };
    const [path] = url.split('?', 1);
    if (!ROUTES.includes(path!))
      return next ? next() : answer(404, 'The routes are /metrics, /health and /ready.\n');
    if (method !== 'GET' && method !== 'HEAD') return answer(405, 'Use GET.\n', { allow: 'GET, HEAD' });
    if (path === '/metrics') return answer(200, text(), { 'content-type': CONTENT_TYPE });
    if (path === '/health')
      return counters.root.phase === 'running' ? answer(200, 'ok\n') : answer(503, 'not running\n');
    const { readiness } = new Reading(counters);
    return readiness.count === 0 ? answer(200, 'ok\n') : answer(503, linesOf(readiness));
  };
  return Object.assign(handler, { text });
}

function linesOf({ reasons, count }: Readiness): string {
  const quoted = (name: string): string => JSON.stringify(name.slice(0, LONGEST_NAME));
  const lines = reasons.map(
    ({ name, under, problem }) =>
      `${quoted(name)}${under === undefined ? '' : ` of ${quoted(under)}`} ${problem}\n`,
  );
  return lines.join('') + (count > reasons.length ? `and ${count - reasons.length} more\n` : '');
}
