import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect } from 'chai';
import ts from 'typescript';
import { startPostgres } from '../postgres/support/database.js';
import { Proxy } from '../postgres/support/proxy.js';
import { afterTest, scratchFolder } from '../support/cleanup.js';
import { eventually } from '../support/waiting.js';
import { blocksIn } from './examples.js';
import { UserProject } from './user-project.js';

describe('populator/postgres from the tarball', () => {
  const [project, withoutPg] = [new UserProject(['pg']), new UserProject()];
  let server;
  before(async () => (server = await startPostgres()));
  after(() => server.close());

  const READ = `fromQuery(process.argv[2], "SELECT 'a' AS name")()
    .then(([{ name }]) => console.log(name), ({ message }) => console.log(message));`;
  const programs = {
    'read.mjs': `import { fromQuery } from 'populator/postgres'; ${READ}`,
    'read.cjs': `const { fromQuery } = require('populator/postgres'); ${READ}`,
  };

  for (const [file, code] of Object.entries(programs)) {
    it(`loads pg for a connection string in ${file}, or says how to get it`, async () => {
      expect(await project.run(project.write(file, code), server.url())).to.equal('a\n');
      expect(await withoutPg.run(withoutPg.write(file, code), server.url())).to.include('`npm install pg`');
    });
  }

  it('loads pg under Jest', async () => {
    project.write(
      'read.test.cjs',
      `test('read', () => require('populator/postgres').fromQuery('${server.url()}', 'SELECT 1')());`,
    );
    await project.tool('jest', '--cacheDirectory', scratchFolder(), '--no-watchman');
  });

  it('can be bundled where pg is not installed', async () => {
    withoutPg.write('read.mjs', programs['read.mjs']);
    await withoutPg.tool('esbuild', 'read.mjs', '--bundle', '--platform=node', '--outfile=bundle.cjs');
  });

  it('keeps no process alive with an idle connection, even one whose stream has no unref', async () => {
    const script = project.write(
      'end.mjs',
      `import { Socket } from 'node:net';
      import pg from 'pg';
      import { fromQuery } from 'populator/postgres';
      const config = { connectionString: process.argv[2], idleTimeoutMillis: 0 };
      await fromQuery(config, 'SELECT 1')();
      const db = new pg.Pool({ ...config, stream: () => Object.assign(new Socket(), { unref: undefined }) });
      await fromQuery(db, 'SELECT 1')();
      await db.end();`,
    );
    await project.run(script, server.url());
  });

  it('runs the first program of docs/postgres.md, though the database is away at its boot', async () => {
    await server.query(`CREATE TABLE tenants AS SELECT 'acme' AS name, 'free' AS plan`);
    const proxy = await Proxy.start(server.url());
    proxy.drop();
    const program = ts.transpile(blocksIn('docs/postgres.md')[0].code, {
      target: 'esnext',
      module: 'esnext',
    });
    const sync = 'function sync(self, { name }) { console.log(name); return self.stopping; }';
    const child = spawn(process.execPath, [project.write('first.mjs', program + sync)], {
      env: { ...process.env, DATABASE_URL: proxy.url },
      stdio: ['ignore', 'pipe', 'ignore'],
    });
    const exit = once(child, 'exit');
    afterTest(() => (child.kill('SIGKILL'), exit));
    let output = '';
    child.stdout.on('data', (text) => (output += text));
    await eventually(() => proxy.accepted >= 3 || child.exitCode !== null);
    proxy.restore();
    await eventually(() => output.includes('acme') || child.exitCode !== null);
    child.kill('SIGTERM');
    expect(await exit).to.deep.equal([0, null]);
    expect(output).to.include('acme');
  });
});
