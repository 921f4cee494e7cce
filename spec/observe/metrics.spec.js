import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect } from 'chai';
import { DynamicSupervisor, metricsHandler, Populator, Receiver, worker } from 'populator';
import { dynamic, echo, Journal, supervise } from '../support/children.js';
import { afterTest, kept } from '../support/cleanup.js';
import { failure, fakeClock, gate, quiet } from '../support/waiting.js';
import { get, scrape } from './scrape.js';

describe('metricsHandler', () => {
  it('counts the children of each supervisor by status', async () => {
    const journal = new Journal();
    const app = await supervise(
      [
        journal.child('a'),
        journal.child('b'),
        journal.child('c', { backoff: { min: 60_000 } }),
        DynamicSupervisor.spec({ id: 'pool' }),
      ],
      { name: 'app' },
    );
    const handler = metricsHandler(app);
    await app.whichChildren()[3].pid.startChild(worker(echo));
    await app.terminateChild('b');
    journal.crash('c');
    await quiet();

    expect(scrape(handler)).to.include({
      populator_up: 1,
      'populator_children{supervisor="app",status="running"}': 2,
      'populator_children{supervisor="app",status="stopped"}': 1,
      'populator_children{supervisor="app",status="restarting"}': 1,
      'populator_children{supervisor="app",status="starting"}': 0,
      'populator_children{supervisor="pool",status="running"}': 1,
    });
  });

  it('counts restarts and crashes, and keeps them when the child is gone', async () => {
    const journal = new Journal();
    const pool = await dynamic({ name: 'pool' });
    const handler = metricsHandler(pool);
    await pool.startChild(journal.child('a'));
    journal.crash('a');
    await quiet();
    journal.exit('a');
    await quiet();
    await pool.terminateChild('a');

    expect(scrape(handler)).to.include({
      'populator_restarts_total{supervisor="pool"}': 2,
      'populator_crashes_total{supervisor="pool"}': 1,
      'populator_children{supervisor="pool",status="running"}': 0,
    });
  });

  it('times passes, and counts the failed ones and the failed entries', async () => {
    const clock = fakeClock();
    const pool = await dynamic();
    const handler = metricsHandler(pool);
    const start = async (self) => {
      await self.sleep(2500);
      if (self.name === 'bad') throw new Error('no');
    };
    const settings = { supervisor: pool, childSpec: () => worker({ start }) };
    const pass = Populator.run({ ...settings, desiredChildren: () => ['good', 'bad'] });
    await clock.advance(2500);
    await pass;
    await failure(Populator.run({ ...settings, desiredChildren: () => 7 }), 'INVALID_DESIRED');
    await quiet();

    expect(scrape(handler)).to.include({
      'populator_pass_duration_seconds_bucket{le="1"}': 0,
      'populator_pass_duration_seconds_bucket{le="10"}': 1,
      'populator_pass_duration_seconds_bucket{le="+Inf"}': 1,
      populator_pass_duration_seconds_sum: 2.5,
      populator_pass_duration_seconds_count: 1,
      populator_failed_passes_total: 1,
      populator_failed_entries_total: 1,
    });
  });

  it('counts the passes of a populator that lives outside the subtree', async () => {
    const pool = await dynamic();
    const handler = metricsHandler(pool);
    const settings = { supervisor: pool, desiredChildren: () => [], childSpec: () => worker(echo) };
    await (await kept(Receiver.start(settings))).populate();
    await quiet();
    expect(scrape(handler)).to.include({ populator_pass_duration_seconds_count: 1 });
  });

  it('escapes labels, and never gives one series twice', async () => {
    const long = 'x'.repeat(500);
    const ids = ['a"} 1\nb\\', `${long}1`, `${long}2`, '\ud800', '\ud801'];
    const series = scrape(metricsHandler(await supervise(ids.map((id) => DynamicSupervisor.spec({ id })))));
    expect(series).to.have.property('populator_restarts_total{supervisor="a\\"} 1\\nb\\\\"}');
    expect(series).to.have.property(`populator_restarts_total{supervisor="${'x'.repeat(120)}"}`);
  });

  it('sums up the supervisors past the hundredth under one label', async () => {
    const top = await dynamic();
    const handler = metricsHandler(top);
    for (let i = 0; i < 300; i++) {
      await (await top.startChild(DynamicSupervisor.spec())).startChild(worker(echo));
    }
    const series = scrape(handler);
    expect(Object.keys(series).filter((name) => name.startsWith('populator_crashes'))).to.have.length(101);
    expect(series['populator_children{supervisor="(other)",status="running"}']).to.equal(201);
  });

  it('is healthy until the supervisor begins to stop', async () => {
    const stopped = gate();
    const app = await supervise([new Journal().child('a', { onStop: () => stopped })]);
    const handler = metricsHandler(app);
    expect(get(handler, '/health').status).to.equal(200);
    const stopping = app.stop();
    expect(get(handler, '/health').status).to.equal(503);
    stopped.open();
    await stopping;
    expect(scrape(handler).populator_up).to.equal(0);
  });

  it('refuses other methods and paths, or passes the paths on', async () => {
    const handler = metricsHandler(await dynamic());
    expect(get(handler, '/metrics', 'POST').status).to.equal(405);
    expect(get(handler, '//').status).to.equal(404);
    let passedOn = 0;
    expect(get(handler, '/other', 'GET', () => passedOn++)).to.deep.equal({});
    expect(passedOn).to.equal(1);
  });

  it('fits http.createServer', async () => {
    const server = createServer(metricsHandler(await dynamic())).listen(0, '127.0.0.1');
    afterTest(() => server.close().closeAllConnections());
    await once(server, 'listening');
    const response = await fetch(`http://127.0.0.1:${server.address().port}/metrics?from=test`);
    expect(response.headers.get('content-type')).to.equal('text/plain; version=0.0.4; charset=utf-8');
    expect(await response.text()).to.include('# TYPE populator_up gauge\npopulator_up 1\n');
  });

  it('gives the same text from text(), and the same counts from a second handler', async () => {
    const journal = new Journal();
    const app = await supervise([journal.child('a')]);
    const handler = metricsHandler(app);
    journal.crash('a');
    await quiet();
    expect(handler.text()).to.equal(get(handler, '/metrics').body).and.equal(metricsHandler(app).text());
  });

  it('refuses what is not a supervisor', async () => {
    await failure(() => metricsHandler('app'), 'INVALID_OPTION');
  });
});
