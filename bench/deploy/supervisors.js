// Each runs `copies` of the app on one port, from a folder of its own. `restart` resolves to its exit code.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

const APP = join(import.meta.dirname, 'app.cjs');
const POPULATOR = join(import.meta.dirname, '../../dist/cli/bin.js');
const PM2 = join(import.meta.dirname, '../node_modules/pm2/bin/pm2');

const exitCodeOf = async (args, options) =>
  (await once(spawn(process.execPath, args, { stdio: 'ignore', ...options }), 'exit'))[0];

async function populator({ folder, port, copies, env }) {
  const options = { cwd: folder, env: { ...process.env, TMPDIR: folder } };
  const write = (release) => {
    const web = {
      command: [process.execPath, APP],
      count: copies,
      listen: `127.0.0.1:${port}`,
      env: { ...env, release },
    };
    writeFileSync(join(folder, 'populator.json'), JSON.stringify({ workers: { web } }));
  };
  write(1);
  const instance = spawn(process.execPath, [POPULATOR, 'run'], {
    ...options,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(instance, 'exit');
  const log = createInterface(instance.stdout);
  return {
    restart: () => exitCodeOf([POPULATOR, 'restart'], options),
    edit() {
      write(2);
      return new Promise((resolve) =>
        log.on('line', (line) => line.includes(`${copies} replaced`) && resolve()),
      );
    },
    async stop() {
      instance.kill();
      await exited;
    },
  };
}

async function pm2({ folder, port, copies, env }) {
  // With these it asks no server for a newer version, and reports to none.
  const offline = {
    PM2_DISCRETE_MODE: 'true',
    PM2_DISABLE_VERSION_CHECK: 'true',
    PM2_NO_INTERACTION: 'true',
  };
  const options = { cwd: folder, env: { ...process.env, ...offline, PM2_HOME: folder } };
  const call = (...args) => exitCodeOf([PM2, ...args], options);
  const write = (release) => {
    const web = {
      name: 'web',
      script: APP,
      exec_mode: 'cluster',
      instances: copies,
      env: { ...env, PORT: port, release },
    };
    writeFileSync(join(folder, 'apps.json'), JSON.stringify({ apps: [web] }));
  };
  write(1);
  await call('start', 'apps.json');
  return {
    restart: () => call('reload', 'web'),
    async edit() {
      write(2);
      await call('reload', 'apps.json', '--update-env');
    },
    stop: () => call('kill'),
  };
}

export const supervisors = { populator, pm2 };
