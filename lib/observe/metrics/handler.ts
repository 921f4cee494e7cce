import { checkValue } from '../../core/validation/rules.js';
import { aSupervisor, type BaseSupervisor } from '../../supervisor/base-supervisor.js';
import { CONTENT_TYPE, expose } from './exposition.js';
import { Meter } from './meter.js';

/** A listener for `http.createServer`. Given `next`, as middleware is, it passes on other paths. */
export type MetricsHandler = (
  request: { readonly method?: string | undefined; readonly url?: string | undefined },
  response: {
    writeHead(status: number, headers: Record<string, string>): unknown;
    end(body: string): unknown;
  },
  next?: () => void,
) => void;

/**
 * Serves `/metrics`, in Prometheus's format, for a supervisor and all below it, and `/health`, which is 200
 * while that supervisor runs and 503 otherwise. Counting begins with this call, so make it once.
 *
 * @example
 * createServer(metricsHandler(app)).listen(9464, '127.0.0.1');
 */
export function metricsHandler(supervisor: BaseSupervisor): MetricsHandler {
  checkValue('metricsHandler', 'the supervisor', supervisor, aSupervisor);
  const meter = new Meter(supervisor);

  return ({ method, url = '' }, response, next) => {
    const answer = (status: number, body: string, headers?: Record<string, string>): void => {
      response.writeHead(status, {
        'content-type': 'text/plain; charset=utf-8',
        'cache-control': 'no-store',
        ...headers,
      });
      response.end(body);
    };
    const [path] = url.split('?', 1);
    if (path !== '/metrics' && path !== '/health') {
      return next ? next() : answer(404, 'The routes are /metrics and /health.\n');
    }
    if (method !== 'GET' && method !== 'HEAD') return answer(405, 'Use GET.\n', { allow: 'GET, HEAD' });
    if (path === '/metrics') return answer(200, expose(meter.read()), { 'content-type': CONTENT_TYPE });
    return meter.isUp ? answer(200, 'ok\n') : answer(503, 'not running\n');
  };
}
