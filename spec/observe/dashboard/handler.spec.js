import { once } from 'node:events';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import { expect } from 'chai';
import express from 'express';
import Fastify from 'fastify';
import { dashboardHandler } from 'populator/dashboard';
import { supervise } from '../../support/children.js';
import { afterTest } from '../../support/cleanup.js';
import { eventually, failure } from '../../support/waiting.js';
import { clientOf, listen, serve } from './support.js';

describe('dashboardHandler', () => {
  it('refuses what is no supervisor, and bad options', async () => {
    const app = await supervise();
    for (const [args, words] of [
      [['app'], 'must be a supervisor'],
      [[app, { allowedHost: [] }], 'Did you mean allowedHosts?'],
      [[app, { allowedHosts: 'ops' }], 'a list of host names'],
      [[app, { allowedHosts: ['https://ops'] }], 'a list of host names'],
      [[app, { allowedHosts: ['*'] }], 'a list of host names'],
      [[app, { redact: true }], 'must be a function'],
    ]) {
      expect((await failure(() => dashboardHandler(...args), 'INVALID_OPTION')).message).to.include(words);
    }
  });

  it('answers only to a Host that is loopback or allowed', async () => {
    const { ask } = await serve(await supervise(), { allowedHosts: ['Ops.test', '10.1.2.3:80', 'fd00::1'] });
    const hosts = {
      200: 'localhost LOCALHOST:80 app.localhost localhost. 127.0.0.1:9 127.8.8.8 [::1]:9 ops.test:8443 10.1.2.3 [fd00::1]',
      403: 'other.test localhost.other.test 127.0.0.1.other.test notlocalhost a.ops.test other.test@localhost localhost/x 0.0.0.0 [::2] 127.0.0.999',
    };
    for (const [status, names] of Object.entries(hosts)) {
      for (const host of names.split(' ')) {
        for (const path of ['/', '/?snapshot={}']) {
          const headers = { host, 'x-forwarded-host': 'localhost' };
          expect((await ask(path, { headers })).status, host).to.equal(Number(status));
        }
      }
    }
  });

  it('has a policy that allows its own script and style alone', async () => {
    const { headers } = await (await serve(await supervise())).ask('/');
    expect(headers['content-security-policy'])
      .to.match(/^default-src 'none'; script-src 'sha256-[^' ]+'; style-src 'sha256-[^' ]+';/)
      .and.include("frame-ancestors 'none'");
    expect(headers).to.include({ 'x-content-type-options': 'nosniff', 'cache-control': 'no-store' });
  });

  it('refuses other methods, and a view that the page would not send', async () => {
    const { ask } = await serve(await supervise());
    expect(await ask('/', { method: 'POST' })).to.include({ status: 405 });
    expect(await ask('/', { method: 'HEAD' })).to.include({ status: 200, body: '' });
    const many = JSON.stringify({ open: Array(33).fill(['a', true]) });
    for (const view of ['', '%', 'null', '{"search":1}', '{"open":[1]}', '{"pages":[["a",-1]]}', many])
      expect((await ask(`/?snapshot=${view}`)).status, view).to.equal(400);
    expect((await ask('/?snapshot={"selected":"nobody"}')).status).to.equal(200);
  });

  it('as middleware, leaves other paths to the app', async () => {
    const app = express()
      .use(dashboardHandler(await supervise()))
      .use((request, response) => response.send('the app'));
    const { ask } = await listen(app);
    expect((await ask('/?a=1')).body).to.include('<title>Populator');
    expect((await ask('/users', { headers: { host: 'shop.test' } })).body).to.equal('the app');
  });

  it('works as a route of Fastify', async () => {
    const handler = dashboardHandler(await supervise([], { name: 'app' }));
    const app = Fastify().get('/ops', (request, reply) => handler(request.raw, reply.hijack().raw));
    afterTest(() => app.close());
    await app.listen({ host: '127.0.0.1', port: 0 });
    const { body } = await clientOf(app.server.address().port).ask('/ops?snapshot={}');
    expect(JSON.parse(body).tree.label).to.equal('app');
  });

  for (const path of ['/', '/?snapshot={}']) {
    it(`drops a browser that keeps asking for ${path} and reads nothing, and serves the next`, async () => {
      const { port, server, snapshot } = await serve(await supervise());
      const accepted = once(server, 'connection');
      const stalled = connect(port, '127.0.0.1').on('error', () => {});
      afterTest(() => stalled.destroy());
      stalled.pause().write(`GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`.repeat(500));
      const [socket] = await accepted;
      await eventually(() => socket.destroyed, 4000);
      expect((await snapshot()).tree.status).to.equal('running');
    });
  }

  it('does not keep a closing server waiting for a page that goes on asking', async () => {
    const handler = dashboardHandler(await supervise());
    const { server, ask } = await listen((request, response) => (server.close(), handler(request, response)));
    const agent = new Agent({ keepAlive: true });
    afterTest(() => agent.destroy());
    expect((await ask('/?snapshot={}', { agent })).headers.connection).to.equal('close');
  });
});
