import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import express from 'express';
import Fastify from 'fastify';
import {
  DynamicSupervisor,
  Pool,
  Receiver,
  send,
  Supervisor,
  TaskSupervisor,
  whereis,
  worker,
} from 'populator';
import { dashboardHandler } from 'populator/dashboard';
import { supervise } from '../../support/children.js';
import { afterTest } from '../../support/cleanup.js';
import { never } from '../../support/waiting.js';
import { describeInBrowser } from './browser.js';
import { FOR_LONG, fragile, listen, serve } from './support.js';

const fileAt = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');

describeInBrowser("the dashboard's page, in Chromium", (open) => {
  it('follows a crash, counts down its backoff, and shows its stack', async () => {
    const inner = Supervisor.spec([fragile('mailer', { backoff: FOR_LONG })], { name: 'inner' });
    const { url } = await serve(await supervise([inner], { name: 'app' }));
    const { page, region, shows, faults, requests } = await open(url);
    await shows('Tree', /app.*inner.*mailer\s*running/);
    send('mailer', new Error('no route'));
    await shows('Tree', /mailer\s*restarting in 9m 5\ds.*crashed: no route/);
    const countdown = await region('Tree').getByText('restarting in').innerText();
    await region('Tree').filter({ hasNotText: countdown }).waitFor();
    await shows('Timeline', 'mailer crashed: no route');
    await shows('Rates', '1 crashes');

    await region('Timeline').getByRole('button', { name: 'mailer' }).click();
    await shows('Child', /app › inner.*Error: no route\s+at .*page\.spec\.js/);
    await page.keyboard.press('Escape');
    await region('Child').waitFor({ state: 'detached' });
    expect(faults).to.eql([]);
    expect(requests.filter((address) => !address.startsWith(url))).to.eql([]);
  });

  it('pages, searches and folds, and fits a phone', async () => {
    const children = Array.from({ length: 60 }, (_, n) => fragile(`feed-${n}`));
    const { url } = await serve(await supervise(children, { name: 'app' }));
    const { page, region, shows } = await open(url, { viewport: { width: 360, height: 700 } });
    await page.getByLabel('Last page').click();
    await shows('Tree', /feed-59.*51–60 of 60/);
    expect(await page.evaluate('document.documentElement.scrollWidth')).to.equal(360);
    await page.getByRole('searchbox').fill('feed-42');
    await shows('Tree', /1 match.*feed-42/);
    expect(await region('Tree').locator('.name').allInnerTexts()).to.eql(['app', 'feed-42']);
    await page.getByLabel('Children of app').click();
    await region('Tree').filter({ hasNotText: 'feed-42' }).waitFor();
  });

  it('shows the queues of a Pool and a TaskSupervisor, and a rollout', async () => {
    let version = 1;
    const app = await supervise([
      Pool.spec({ name: 'resizer', size: 2, template: worker({ handle: never }) }),
      TaskSupervisor.spec({ name: 'tasks', concurrency: 1 }),
      DynamicSupervisor.spec({ name: 'feeds' }),
      Receiver.spec({
        name: 'receiver',
        supervisor: 'feeds',
        desiredChildren: () => ['a', 'b'].map((name) => ({ name, version })),
        childSpec: () => fragile(),
        minUptime: 600_000,
      }),
    ]);
    const { shows } = await open((await serve(app)).url);
    await whereis('receiver').populate();
    version++;
    send('receiver', 'populate');
    for (let n = 0; n < 5; n++) {
      send('resizer', n);
      whereis('tasks').run(never).catch(String);
    }
    await shows('Queues', /resizer.*3 queued, 2 of 2 busy.*tasks.*4 queued, 1 of 1 busy/);
    await shows('Populators', /Replacing a, 1 of 2.*deferred\s*b\s*It waits for its turn/);
  });

  it('keeps names and errors as text, everywhere', async () => {
    const markup = '<i>x</i></script>&amp;';
    const start = () => Promise.reject(new Error(markup));
    const app = await supervise([
      DynamicSupervisor.spec({ name: markup }),
      Receiver.spec({
        name: 'receiver',
        supervisor: markup,
        desiredChildren: () => [`${markup}!`],
        childSpec: () => worker({ start }),
      }),
    ]);
    const { page, region, shows, faults } = await open((await serve(app)).url);
    await whereis('receiver').populate();
    await shows('Populators', '0 running of 1 wanted');
    await region('Populators').getByRole('button').click();
    for (const name of ['Tree', 'Populators', 'Timeline', 'Child']) await shows(name, markup);
    expect([await page.locator('i').count(), faults]).to.eql([0, []]);
  });

  it('gives each child a link, and takes the focus to its panel and back', async () => {
    const children = Array.from({ length: 30 }, (_, n) => fragile(`feed ${n}`));
    const { url } = await serve(await supervise(children, { name: 'app' }));
    const { page, region, shows } = await open(url);
    const hasFocus = (locator) => locator.and(page.locator(':focus')).waitFor();
    const name = page.getByRole('button', { name: 'feed 0' });
    await name.press('Enter');
    await hasFocus(region('Child'));
    expect(page.url()).to.equal(`${url}/#/feed%200`);
    await page.keyboard.press('Escape');
    await hasFocus(name);
    await page.getByLabel('Last page').press('Enter');
    await shows('Tree', 'feed 29');
    await hasFocus(page.getByLabel('Last page'));
    await page.goBack();
    await shows('Child', 'feed 0');

    const linked = await open(`${url}/#/feed%2029`);
    await linked.shows('Child', /feed 29.*running/);
    await linked.page.keyboard.press('Escape');
    await linked.page.locator('input:focus').waitFor();
  });

  it('shows all kinds of trouble with no fault that axe can find, in both themes', async () => {
    const fail = () => Promise.reject(new Error('no route\nsecond line'));
    const app = await supervise([
      fragile('down', { backoff: FOR_LONG }),
      fragile('back'),
      fragile('stopped'),
      worker({ handle: never }, { name: 'hung' }),
      Pool.spec({ name: 'jobs', size: 1, template: worker({ handle: fail }) }),
      DynamicSupervisor.spec({ name: 'feeds' }),
      Receiver.spec({
        name: 'list',
        supervisor: 'feeds',
        desiredChildren: () => Array.from({ length: 40 }, (_, n) => `e${n}`),
        childSpec: (name) => worker({ start: name === 'e0' ? fail : String }, { backoff: FOR_LONG }),
        blockedBy: (name) => (name === 'e1' ? 'e0' : undefined),
      }),
    ]);
    const { url } = await serve(app);
    await app.terminateChild('stopped');
    await whereis('list').populate();
    whereis('feeds')
      .startChild(worker({ start: never }, { startTimeout: Infinity }))
      .catch(String);
    for (const name of ['down', 'back', 'jobs', 'hung', 'hung'])
      send(name, new Error('first line\nsecond line'));

    const { page, region, shows } = await open(url);
    await shows('Not ready', /down is restarting.*e0 has failed/);
    await shows('Tree', /down.*crashed: first line.*since \d\d:\d\d:\d\d \(\d+s\)/s);
    await shows('Queues', '1 of 1 jobs failed');
    await shows('Busiest', /Longest mailbox\s*hung\s*2/);
    expect(await page.title()).to.match(/^\d in trouble/);
    await page.evaluate(fileAt('../../../node_modules/axe-core/axe.min.js'));
    const faults = () =>
      page.evaluate(`axe.run({ resultTypes: ['violations'] }).then(({ violations }) =>
        violations.flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => [id, html, failureSummary].join())))`);
    expect(await faults()).to.eql([]);
    await region('Tree').getByRole('button', { name: 'down' }).click();
    await shows('Child', 'first line');
    expect(await region('Child').locator('summary').innerText()).to.include('first line\nsecond line');
    for (const colorScheme of ['light', 'dark']) {
      await page.emulateMedia({ colorScheme });
      expect(await faults(), colorScheme).to.eql([]);
    }
  });

  it('says when it has lost its connection, and reconnects', async () => {
    const { url, port, close } = await serve(await supervise([fragile('before')]));
    const { page, shows } = await open(url);
    await shows('Tree', 'before');
    close();
    expect(await page.getByRole('alert').innerText()).to.include('Connection lost');
    await listen(dashboardHandler(await supervise([fragile('after')])), port);
    await shows('Tree', 'after');
    expect([await page.getByRole('alert').count(), await page.getByRole('status').innerText()]).to.eql([
      0,
      'live',
    ]);
  });

  it('works under any path, in node:http, Express and Fastify', async () => {
    const handler = dashboardHandler(await supervise([fragile('mailer')]));
    const plain = await listen((request, response) =>
      request.url.startsWith('/ops/tree') ? handler(request, response) : response.writeHead(404).end(),
    );
    const needsKey = (request, response, next) => (request.query.key ? next() : response.sendStatus(401));
    const routed = await listen(express().use('/ops/tree', handler).get('/route', needsKey, handler));
    // The line of the manual, as it stands there.
    const app = Fastify();
    const [, line] = /\| Fastify +\| `(.*)`/.exec(fileAt('../../../docs/monitoring.md'));
    new Function('app', 'handler', line)(app, handler);
    afterTest(() => app.close());
    const fastify = { url: await app.listen({ host: '127.0.0.1', port: 0 }) };
    const { page, shows } = await open('about:blank');
    for (const url of [
      ...[plain, routed, fastify].flatMap(({ url }) => [`${url}/ops/tree`, `${url}/ops/tree/`]),
      `${routed.url}/route?key=1`,
    ]) {
      await page.goto(url);
      await shows('Tree', 'mailer');
    }
  });
});
