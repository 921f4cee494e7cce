import { expect } from 'chai';

export function get(handler, url, method = 'GET', next = undefined) {
  const answer = {};
  const response = {
    writeHead: (status, headers) => Object.assign(answer, { status, headers }),
    end: (body) => (answer.body = body),
  };
  handler({ method, url }, response, next);
  return answer;
}

/** Each series with its value. It fails on a line that Prometheus would refuse. */
export function seriesIn(text) {
  const lines = Buffer.from(text).toString().split('\n');
  expect(lines.pop()).to.equal('');
  const series = {};
  for (const line of lines.filter((line) => !/^# (HELP|TYPE) /.test(line))) {
    const parts = /^(\w+(?:\{(?:\w+="(?:[^"\\]|\\["\\n])*",?)+\})?) ([\d.e+-]+)$/.exec(line);
    expect(parts, line).not.to.equal(null);
    expect(series).not.to.have.property(parts[1]);
    series[parts[1]] = Number(parts[2]);
  }
  return series;
}

export const scrape = (handler) => seriesIn(get(handler, '/metrics').body);

/** As `503 "a" of "app" is restarting`. */
export function readiness(handler) {
  const { status, body } = get(handler, '/ready');
  return `${status} ${body.trim()}`;
}
