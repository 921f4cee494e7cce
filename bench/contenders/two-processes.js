// What the contenders share that call keys on another process: a PostgreSQL, the holders, and the calls.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { PostgresServer } from '../../spec/postgres/support/server.js';
import { keyNames, timeCalls } from '../meters.js';

export const KEYS = keyNames(1000);

/** Runs `work` with the URL of a new database, and a function that runs `hold(url)` of `module` in a new process. */
export async function withDatabase(module, work) {
  const server = await PostgresServer.start({ fsync: 'on' });
  const holders = [];
  async function startHolder() {
    const source = `await (await import(process.argv[1])).hold(process.argv[2]);
      process.on('disconnect', process.exit).channel.unref();
      process.send('ready');`;
    const holder = fork(module, [server.url()], {
      execArgv: ['--input-type=module', '--eval', source],
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    const ended = once(holder, 'exit');
    const stop = (signal) => (holder.kill(signal), ended);
    holders.push(stop);
    const [first] = await Promise.race([once(holder, 'message'), ended]);
    if (first !== 'ready') throw new Error('The holder ended before it was ready.');
    return stop;
  }
  try {
    return await work(server.url(), startHolder);
  } finally {
    await Promise.all(holders.map((stop) => stop('SIGKILL')));
    await server.close();
  }
}

/** `echo(key, n)` must answer `n`. The first round starts the keys, and warms the holder up. */
export async function timeEchoes(count, echo) {
  const round = (width) => timeCalls(count, width, (n) => echo(KEYS[n % KEYS.length], n));
  await round(64);
  return { parallel: await round(64), serial: await round(1) };
}
