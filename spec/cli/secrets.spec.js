import { inspect } from 'node:util';
import { expect } from 'chai';
import { clientOf } from '../observe/dashboard/support.js';
import { importSource } from '../support/source.js';
import { eventually } from '../support/waiting.js';
import { FILE, IDLE, Project } from './support/project.js';

const { messageOf } = await importSource('text/describe.ts');
const { EnvSecrets } = await importSource('cli/instance/env-secrets.ts');

const KEY =
  '-----BEGIN KEY-----\nhunterAAAA+/AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA\nhunterBBBB==\n-----END KEY-----\n';

function masking(env, inherited = {}) {
  const secrets = new EnvSecrets(inherited);
  secrets.add('own.1', env);
  return secrets;
}

describe('the masking of secrets', () => {
  it('finds a value however an error has escaped it', () => {
    const ways = [
      String,
      JSON.stringify,
      inspect,
      encodeURIComponent,
      (value) => inspect({ nested: { value } }),
      (value) => inspect(`'"\`${value}`),
      (value) => JSON.stringify(JSON.stringify({ value })),
      (value) => inspect(JSON.stringify(value)),
      (value) => new URLSearchParams({ value }).toString(),
      (value) => value.replaceAll('\n', '\n    '),
    ];
    for (const value of [KEY, 'hunter"2', "hunter'2", 'hunter\\2', `hunter '"\` é\t2`]) {
      const secrets = masking({ VALUE: value });
      for (const way of ways)
        expect(secrets.hideIn(`bad ${way(value)}`, 'own.1'), way(value))
          .to.include('***')
          .but.not.include('hunter');
    }
  });

  it("hides what is plainly a secret in everyone's words, be it inherited or a part of a value", () => {
    const secrets = masking(
      {
        DB_PASS: 'hunter1',
        CACHE: 'redis://:hunter2@cache',
        DSN: "host=db password='hunter 3'",
        PIN: '4711',
      },
      {
        DATABASE_URL: 'postgres://app:hunter%404@db/app',
        PGPASSWORD: 'hunter5',
        PWD: '/srv',
        OLDPWD: '/old',
      },
    );
    expect(
      secrets.hideIn('hunter1 hunter2 hunter 3 hunter@4 hunter%404 hunter5 4711 /srv /old', 'other.1'),
    ).to.equal('*** *** *** *** *** *** *** /srv /old');
  });

  it('leaves no part of a secret that holds another value, or overlaps one', () => {
    const secrets = masking(
      { DB_NAME: 'shop', A_KEY: 'hunter-abcd', B_KEY: 'abcd-hunter' },
      { DATABASE_URL: 'postgres://app:shop-hunter@db/app' },
    );
    expect(secrets.hideIn('shop-hunter, hunter-abcd-hunter, shop', 'own.1')).to.equal('***, ***, ***');
  });

  it('hides the start of a secret that an error has cut short', () => {
    const token = 'hunter.'.repeat(40);
    const secrets = masking({ TOKEN: token });
    for (let padding = 0; padding < 7; padding++)
      expect(secrets.hideIn(messageOf({ at: 'x'.repeat(padding), token }), 'own.1')).to.match(
        /token: '\*{3}\.+$/,
      );
    expect(secrets.hideIn('hunter.hunted', 'own.1')).to.equal('hunter.hunted');
  });

  it('finds each password in a list of URLs, and a token in a query', () => {
    const secrets = masking({
      BROKERS: 'amqp://app:hunter1@one,amqp://app:hunter2@two',
      FEED: 'https://feed.test/?access_token=hunter3&page=1',
      JAVA_OPTS: '-Ddb_password=hunter4 -Xmx1g',
    });
    expect(secrets.hideIn('hunter1 hunter2 hunter3 hunter4', 'other.1')).to.equal('*** *** *** ***');
  });

  it('leaves what an error is read by', () => {
    const env = {
      HOST: '127.0.0.1',
      DB_PORT: '5432',
      LOG: 'error',
      AUTH_HOST: 'db.internal',
      AUTH_TIMEOUT: '5000',
      QUEUE: 'orders',
    };
    const error = 'socket error: ECONNREFUSED 127.0.0.1:5432 (db.internal) after 5000 ms, for orders';
    expect(masking(env).hideIn(error, 'other.1')).to.equal(error);
    expect(masking(env).hideIn(error, 'own.1')).to.equal(error.replace('orders', '***'));
  });

  it('holds in status and on the page', async () => {
    const project = new Project({
      idle: { command: IDLE, env: { HOST: '127.0.0.1', DB_PORT: 5432, LOG: 'error', KIND: 'socket' } },
      bad: { thread: 'bad.mjs', env: { CERT: KEY, LOGIN: 'hunter"2' } },
    });
    project.env.DATABASE_URL = 'postgres://app:hunter3@127.0.0.1/app';
    project.write(
      `const { CERT, LOGIN, DATABASE_URL } = process.env;
      const quoted = JSON.stringify([CERT, LOGIN, new URL(DATABASE_URL).password]);
      export function start() { throw new Error('socket error: ECONNREFUSED 127.0.0.1:5432 ' + quoted); }`,
      'bad.mjs',
    );
    const instance = await project.run('--dashboard', '0');
    const { snapshot } = clientOf(/dashboard is at \S+:(\d+)/.exec(instance.stdout)[1]);
    const { key } = await eventually(async () => (await snapshot()).populators.items[0].problems.items[0]);
    for (const text of [
      JSON.stringify(await snapshot({ selected: key })),
      (await project.call('status', FILE)).stdout,
      (await project.call('status', FILE, '--json')).stdout,
    ])
      expect(text).to.include('socket error: ECONNREFUSED 127.0.0.1:5432 [').but.not.include('hunter');
  });
});
