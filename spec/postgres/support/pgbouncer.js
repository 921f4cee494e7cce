// A real PgBouncer on a free loopback port, in front of one database.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterTest, sharedTmpdir } from '../../support/cleanup.js';
import { freePort, unprivileged, watchOver } from './server.js';

const program = [...process.env.PATH.split(delimiter), '/usr/sbin']
  .map((folder) => join(folder, 'pgbouncer'))
  .find((file) => existsSync(file));

export class PgBouncer {
  static isInstalled = program !== undefined;
  /** The database's URL, by way of the pooler. */
  url;
  #folder = mkdtempSync(join(sharedTmpdir(), 'populator-pgbouncer-'));
  #process;

  /** `size` counts the connections to the server. */
  static async start(databaseUrl, { mode = 'transaction', size = 1, connectQuery } = {}) {
    const bouncer = new PgBouncer();
    afterTest(async () => {
      await bouncer.halt();
      rmSync(bouncer.#folder, { recursive: true, force: true });
    });
    const { port, username, password, pathname } = new URL(databaseUrl);
    const ownPort = await freePort();
    const database = pathname.slice(1);
    const setUp = connectQuery === undefined ? '' : `connect_query='${connectQuery}'`;
    const files = {
      users: `"${username}" "${password}"`,
      'pgbouncer.ini': [
        '[databases]',
        `${database} = host=127.0.0.1 port=${port} ${setUp}`,
        '[pgbouncer]',
        'listen_addr = 127.0.0.1',
        `listen_port = ${ownPort}`,
        'unix_socket_dir =',
        'auth_type = plain',
        'auth_file = users',
        `pool_mode = ${mode}`,
        `default_pool_size = ${size}`,
        'server_login_retry = 1',
        'log_connections = 0',
        'log_disconnections = 0',
      ].join('\n'),
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(join(bouncer.#folder, name), `${text}\n`);
    const { uid, gid } = unprivileged();
    for (const name of uid ? ['.', ...Object.keys(files)] : [])
      chownSync(join(bouncer.#folder, name), uid, gid);
    bouncer.url = `postgres://${username}:${password}@127.0.0.1:${ownPort}/${database}`;
    await bouncer.resume();
    return bouncer;
  }

  async halt() {
    if (this.#process?.kill('SIGKILL')) await once(this.#process, 'exit');
  }

  resume() {
    const options = { ...unprivileged(), cwd: this.#folder, stdio: ['ignore', 'ignore', 'pipe'] };
    const running = spawn(program, ['pgbouncer.ini'], options);
    if (running.pid !== undefined) watchOver(running, this.#folder);
    this.#process = running.once('exit', () => (this.#process = undefined));
    return new Promise((resolve, reject) => {
      let log = '';
      running.stderr.on(
        'data',
        (text) => log.includes('process up') || ((log += text).includes('process up') && resolve()),
      );
      running
        .once('error', reject)
        .once('close', () => reject(new Error(`PgBouncer did not start:\n${log}`)));
    });
  }
}
