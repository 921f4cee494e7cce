// docs/alerts.yml, run by Prometheus's own promtool on the series of real trees.
import { execFile } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import {
  call,
  DynamicSupervisor,
  KeyedSupervisor,
  Looper,
  metricsHandler,
  Pool,
  send,
  TaskSupervisor,
  whereis,
  worker,
} from 'populator';
import { usePostgres } from '../postgres/support/database.js';
import { LocalHosts } from '../postgres/support/local.js';
import { Proxy } from '../postgres/support/proxy.js';
import { echo, supervise } from '../support/children.js';
import { scratchFolder } from '../support/cleanup.js';
import { eventually, fakeClock, never } from '../support/waiting.js';
import { fragile } from './dashboard/support.js';
import { scrape } from './scrape.js';

const RULES = join(import.meta.dirname, '../../docs/alerts.yml');
const INTERVAL = 30_000;
const SCRAPES = 44;

const hasPromtool = process.env.PATH.split(delimiter).some((folder) => existsSync(join(folder, 'promtool')));
const skipped = hasPromtool
  ? ''
  : ": SKIPPED, as no promtool is on PATH. It is in Debian's package prometheus.";

function promtool(args, input) {
  return new Promise((resolve, reject) => {
    const onEnd = (error, stdout, stderr) => (error ? reject(new Error(stdout + stderr)) : resolve());
    execFile('promtool', args, onEnd).stdin.end(input);
  });
}

/** Fails unless just these alerts fire at the last scrape, and no other has fired before. */
function expectAlerts(scrapes, names) {
  const all = new Set(scrapes.flatMap(Object.keys));
  const firing = 'ALERTS{alertstate="firing"}';
  const test = {
    interval: `${INTERVAL}ms`,
    input_series: [...all].map((series) => ({
      series,
      values: scrapes.map((each) => each[series] ?? '_').join(' '),
    })),
    promql_expr_test: [firing, `max_over_time(${firing}[1h])`].map((alerts) => ({
      expr: `count by (alertname) (${alerts})`,
      eval_time: `${(scrapes.length - 1) * INTERVAL}ms`,
      exp_samples: names.map((name) => ({ labels: `{alertname="Populator${name}"}`, value: 1 })),
    })),
  };
  const file = join(scratchFolder(), 'test.json');
  writeFileSync(
    file,
    JSON.stringify({ rule_files: [RULES], evaluation_interval: test.interval, tests: [test] }),
  );
  return promtool(['test', 'rules', file]);
}

/** Scrapes a tree for 22 minutes of a fake clock. `act` is called before each interval. */
async function scrapesOf(children, act, options) {
  const clock = fakeClock();
  const handler = metricsHandler(await supervise(children, options));
  const scrapes = [];
  for (let n = 0; n < SCRAPES; n++) {
    await act?.(n);
    await clock.advance(INTERVAL);
    scrapes.push(scrape(handler));
  }
  return scrapes;
}

const fail = () => Promise.reject(new Error('no'));

const listed = (desiredChildren, childSpec, settings) => [
  DynamicSupervisor.spec({ name: 'pool' }),
  Looper.spec({ name: 'list', supervisor: 'pool', desiredChildren, childSpec, ...settings }),
];

/** Twelve entries, of which a new version is listed after a minute. */
function rollout(start, settings) {
  let version = 1;
  const list = () => Array.from({ length: 12 }, (_, n) => ({ name: `e${n}`, version }));
  const childSpec = (entry) =>
    worker({ start: entry.version > 1 ? start : String }, { startTimeout: Infinity });
  return scrapesOf(listed(list, childSpec, settings), (n) => n === 2 && version++);
}

/** One child that takes `ms` for each job, and gets `jobs` in each interval. */
function queue(ms, jobs, options) {
  const handle = (self) => (ms === Infinity ? never() : self.sleep(ms));
  return scrapesOf([Pool.spec({ name: 'jobs', size: 1, template: worker({ handle }), ...options })], () => {
    for (let n = 0; n < jobs; n++) call('jobs', n).catch(String);
  });
}

(hasPromtool ? describe : describe.skip)(`docs/alerts.yml${skipped}`, () => {
  const CASES = {
    'an entry that has used up maxAttempts': [
      ['UnderStrength'],
      () =>
        scrapesOf(
          listed(
            () => ['a'],
            () => worker(fail, { backoff: { maxAttempts: 2 } }),
            { rerun: false },
          ),
        ),
    ],
    'a tree that has given up': [
      ['UnderStrength'],
      () => scrapesOf([fragile('a')], (n) => n === 1 && send('a', 'crash'), { maxRestarts: 0 }),
    ],
    'an entry that has finished': [
      [],
      () =>
        scrapesOf(
          listed(
            () => ['a'],
            () => worker(async () => {}, { restart: 'transient' }),
            { rerun: false },
          ),
        ),
    ],
    'a crash loop under the default backoff': [
      ['CrashLoop', 'UnderStrength'],
      () => scrapesOf([worker(fail, { backoff: true })]),
    ],
    'a key that each message crashes': [
      ['CrashLoop'],
      () =>
        scrapesOf([KeyedSupervisor.spec({ name: 'keys', childSpec: () => fragile() })], () =>
          send(['keys', 'a'], 1),
        ),
    ],
    'many children that crash once': [
      [],
      () => {
        const names = Array.from({ length: 30 }, (_, n) => `c${n}`);
        const children = names.map((name) => fragile(name, { backoff: { min: 60_000, max: 60_000 } }));
        return scrapesOf(children, (n) => n === 2 && names.forEach((name) => send(name, 'crash')));
      },
    ],
    'tasks that throw': [
      [],
      () =>
        scrapesOf([TaskSupervisor.spec({ name: 'tasks' })], () => whereis('tasks').run(fail).catch(String)),
    ],
    'a new version that fails': [['RolloutStuck'], () => rollout(fail, { group: () => 'all' })],
    'a new version that never gets ready': [['RolloutStuck'], () => rollout(never)],
    'a rollout that takes long and gets on': [[], () => rollout((self) => self.sleep(120_000))],
    'more jobs than a pool can do': [['QueueSlow'], () => queue(10_000, 4)],
    'jobs that queueTimeout drops': [['QueueSlow'], () => queue(2000, 4, { queueTimeout: 1000 })],
    'jobs that maxQueue refuses': [['QueueSlow'], () => queue(2000, 4, { maxQueue: 1 })],
    'a pool whose child hangs': [['QueueSlow'], () => queue(Infinity, 1)],
    'a pool that keeps up': [[], () => queue(2000, 4)],
  };
  for (const [title, [names, run]] of Object.entries(CASES)) {
    it(`${names.length === 0 ? 'is quiet' : `fires ${names.join(' and ')}`} for ${title}`, async () => {
      await expectAlerts(await run(), names);
    });
  }

  describe('with a Cluster', () => {
    const postgres = usePostgres();

    it('fires LeaseLost while the database is away, and is quiet for a short outage', async () => {
      const proxy = await Proxy.start(postgres.url);
      const { supervisor } = await new LocalHosts(proxy.url, ['a', 'b'], { lease: 1000 }).join('one');
      await supervisor.startChild(Pool.spec({ name: 'jobs', size: 1, template: worker(echo) }));
      const handler = metricsHandler(supervisor);
      const once = (names) =>
        eventually(() =>
          [scrape(handler)].find((series) => series['populator_names_held{cluster="test"}'] === names),
        );
      const before = await once(2);
      await promtool(['check', 'metrics'], handler.text());
      proxy.drop();
      const during = await once(0);
      proxy.restore();
      const after = await once(2);

      await expectAlerts([before, before, ...Array(4).fill(during)], ['LeaseLost']);
      await expectAlerts([before, before, during, after, after, after], []);
    });
  });
});
