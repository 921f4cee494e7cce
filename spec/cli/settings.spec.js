import { chmodSync } from 'node:fs';
import { availableParallelism, networkInterfaces } from 'node:os';
import { expect } from 'chai';
import { importSource } from '../support/source.js';
import { FILE, freePorts, IDLE, Project } from './support/project.js';

const { readCopies } = await importSource('cli/file/worker-file.ts');
const { withExec } = await importSource('cli/file/shell.ts');

const web = (settings) => `workers:\n  web:\n    command: serve\n    ${settings}\n`;

/** Reads a file, beside `others`, and gives its copies or its faults, and its warnings. */
async function read(text, others = {}, { name = FILE, ...reading } = {}) {
  const project = new Project();
  for (const [file, contents] of Object.entries({ [name]: text, ...others })) project.write(contents, file);
  const warnings = [];
  const short = (message) => message.replaceAll(`${project.folder}/`, '');
  return readCopies(project.path(name), { ...reading, warn: (line) => warnings.push(short(line)) }).then(
    (copies) => ({ copies, warnings }),
    ({ message }) => ({ faults: short(message) }),
  );
}

describe('the settings for a deploy', () => {
  it('are taken as people type them', async () => {
    for (const [typed, meant] of [
      ['listen: 8000', { listen: { port: 8000 } }],
      ['listen: localhost:8000', { listen: { host: '127.0.0.1', port: 8000 } }],
      ['listen: "[::1]:8000"', { listen: { host: '::1', port: 8000 } }],
      ['maxMemory: 500M', { maxMemory: 500 * 2 ** 20 }],
      ['maxMemory: 1.5 GiB', { maxMemory: 1.5 * 2 ** 30 }],
      ['stopAsGroup: no', { stopAsGroup: false }],
    ]) {
      expect((await read(web(typed))).copies[0].definition, typed).to.deep.include(meant);
    }
    expect((await read(web('count: cpus'))).copies.length).to.be.within(1, availableParallelism());
  });

  for (const [text, fault, options] of [
    [web('listen: 80\n    port: 80'), '4: workers.web.listen: it gives all copies one port'],
    [web('listen: example.test:80'), 'or an IP address and a port'],
    [web('listen: 80\n    env: { PORT: 80 }'), '`listen` sets this variable'],
    [web('listen: 80\n  api: { command: x, port: 79, count: 2 }'), 'port 80 is already used by web (line 4)'],
    ['workers: { a: { thread: a.js, listen: 80 } }', 'it is for a command or a fork'],
    [web('maxMemory: 500'), 'a size with its unit'],
    [web('dependsOn: wbe'), 'there is no worker "wbe". Did you mean `web`?'],
    [web('dependsOn: [a]\n  a: { command: x, dependsOn: web }'), 'web needs a needs web'],
    [web('dependsOn: a\n  a: { command: x }'), 'cannot be used with --cluster', { lease: 15_000 }],
    [web('count: cpus'), 'must agree on it', { lease: 15_000 }],
    [web('envFile: none.env'), '4: workers.web.envFile: none.env: the file does not exist'],
    [web('kill_timeout: 5000'), 'Did you mean `shutdown`?'],
    [web('max_memory_restart: 1G'), 'Did you mean `maxMemory`?'],
    [web('env_file: .env'), 'Did you mean `envFile`?'],
    [web('restart: always'), 'Did you mean `permanent`?'],
    [web('restart: on-failure'), 'Did you mean `transient`?'],
    [web('count: max'), 'Did you mean `cpus`?'],
    ['apps:\n  - script: a.js', '1: apps: unknown setting. Did you mean `workers`?'],
    [web('count:\u00a02'), '4: this line has a no-break space (U+00A0)'],
    [web('count\u00a0: 2'), '4: this line has a no-break space'],
    [web('\u200bcount: 2'), '4: this line has an unusual or invisible space (U+200B)'],
    [
      'module.exports = {\n  apps: [{ name: "a" }],\n};',
      'this is JavaScript',
      { name: 'ecosystem.config.js' },
    ],
    ['[program:web]\ncommand=serve', 'this is a file for supervisord', { name: 'web.conf' }],
    ['web: node server.js', 'it must be named Procfile or', { name: 'dev.procfile' }],
    ['workers:\n  web: { command: x, count\u00a0: 2 }', '2: this line has a no-break space'],
    [web('envFile: .env\u00a0'), '4: this line has a no-break space'],
    [web('count: 2\u00a0# two'), '4: this line has a no-break space'],
    ['workers:\n  web:\n    command:\u00a0x', '3: this line has a no-break space'],
    ['workers:\n  web:\n    command:x', 'A space must follow the colon'],
    ['workers:\n  web: serve\n  restart: transient', '3: workers.restart: this is a setting'],
    ['workers:\n  a: x\n  web: ""', '3: workers.web: it must not be empty'],
    [web('significant: true'), 'where each host would run it', { lease: 15_000 }],
    [web('health: { command: x, path: /up }'), 'it has both `command` and `path`'],
    [web('ready: { message: a, output: b }'), 'it has both `output` and `message`'],
    [web('wait_ready: true'), 'Did you mean `ready: { message: ready }`?'],
  ]) {
    it(`are refused with: ${fault}`, async () => {
      expect((await read(text, {}, options)).faults).to.include(fault);
    });
  }

  it('get a warning for a port that copies would fight over, and for a variable that stays literal', async () => {
    const text = web(
      'count: 2\n    envFile: .env\n    env:\n      PORT: 80\n      URL: http://${HOST}/x\n      HASH: a$Bc',
    );
    const { warnings } = await read(text, { '.env': 'A=1\nPATH=$PATH:/secret' });
    expect(warnings.map((line) => line.split(/[,.] /)[0])).to.deep.equal([
      'workers.yaml:4: warning: all copies of web get the same PORT',
      'workers.yaml:8: warning: the $ in URL is not expanded',
      '.env:2: warning: the $ in PATH is not expanded',
    ]);
  });

  it('may be only a command, which takes the defaults', async () => {
    const { copies } = await read(
      'defaults: { count: 2 }\nworkers:\n  web: node server.js\n  job: [sleep, 1.50]',
    );
    expect(copies.map(({ name }) => name)).to.deep.equal(['web.1', 'web.2', 'job.1', 'job.2']);
    expect([copies[0], copies[2]].map(({ definition }) => definition.command)).to.deep.equal([
      'node server.js',
      ['sleep', '1.50'],
    ]);
  });

  for (const [text, warning] of [
    [web('shutdown: 30'), '4: warning: workers.web.shutdown: a bare 30 means 30 milliseconds. Write 30s'],
    [`defaults: { startTimeout: "600" }\n${web('')}`, '1: warning: defaults.startTimeout: a bare 600'],
    [web('health: { command: x, interval: 10 }'), 'health.interval: a bare 10'],
    [web('backoff: { min: 5 }'), 'backoff.min: a bare 5'],
    ['workers:\n  web: serve -p $PORT', '2: warning: $PORT is empty, as web has no port'],
    ['workers:\n  web: [sh, -c, "serve :${PORT}"]', '$PORT is empty'],
    [web('port: 80\n    args: [-p, $PORT]'), '$PORT stays literal in a list'],
    [web('significant: true'), '4: warning: web is significant, but never ends for good'],
  ]) {
    it(`get the warning: ${warning}`, async () => {
      const { warnings } = await read(text, {}, { port: '' });
      expect(warnings).to.have.length(1);
      expect(warnings[0]).to.include(warning);
    });
  }

  it('get no warning where a small time or $PORT is plainly meant', async () => {
    const { warnings } = await read(
      `workers:
  a: { command: serve $PORT, port: 80, shutdown: 30ms, startTimeout: 5000, backoff: { min: 100 } }
  b: { command: "serve \${PORT:-3000} $PORTAL", shutdown: 0 }
  c: { command: serve $PORT, env: { PORT: 81 } }
  d: PORT=82; serve $PORT`,
      {},
      { port: '' },
    );
    expect(warnings).to.deep.equal([]);
  });

  it('read as dotenv does what has more quotes than its own, and warn where dotenv differs', async () => {
    const lines = [
      'FROM="Shop" <a@b.c>',
      'FLAGS="{"beta":true}"',
      'DATA="C:\\data\\"',
      'NEXT="x"',
      "NAME='O'Neil' # a comment",
    ];
    lines.push('HASH=ab#cd', 'ESCAPED="a\\"b"', 'CUT="{"colour":"#fff"}"');
    const { copies, warnings } = await read(web('envFile: .env'), { '.env': lines.join('\n') });
    expect(copies[0].definition.env).to.deep.equal({
      FROM: '"Shop" <a@b.c>',
      FLAGS: '{"beta":true}',
      DATA: 'C:\\data\\',
      NEXT: 'x',
      NAME: "O'Neil",
      HASH: 'ab#cd',
      ESCAPED: 'a"b',
      CUT: '{"colour":',
    });
    expect(warnings.map((line) => line.split(/[,:] (?=it|as)/)[0])).to.deep.equal([
      '.env:6: warning: dotenv would read HASH otherwise',
      '.env:7: warning: dotenv would read ESCAPED otherwise',
      '.env:8: warning: the value of CUT ends at the #',
    ]);
  });

  it('read env files in order, under env', async () => {
    const first = `# note\nexport A = 1 # one\nB="x\\n\\"y\\" # z"\nC='l1\n\\nl2' # two\nD=a#b=c\nE=\nF=first\nG=file`;
    const files = {
      a: Buffer.from(`\ufeff${first.replaceAll('\n', '\r\n')}`, 'utf16le'),
      b: 'F=second',
      c: '',
    };
    const { copies } = await read(web('envFile: [a, b, c]\n    env: { G: env }'), files);
    const env = { A: '1', B: 'x\n"y" # z', C: 'l1\n\\nl2', D: 'a#b=c', E: '', F: 'second', G: 'env' };
    expect(copies[0].definition).to.deep.equal({ command: 'serve', env });
  });

  it('name the line of a fault in an env file, but never its text', async () => {
    for (const slip of ['TOKEN: hunter2', 'hunter2', 'TOKEN="hunter2\nB=1']) {
      const { faults } = await read(web('envFile: .env'), { '.env': `A=1\n${slip}` });
      expect(faults)
        .to.match(/^\.env:2: /)
        .and.not.include('hunter2');
    }
  });

  it('put exec before the last command of shell code, unless the shell has more to do', () => {
    for (const code of ['exec npm start', 'cd "a;b" && A="1 2" exec serve ${PORT} 2>&1 # go', 'a\nexec "$@"'])
      expect(withExec(code.replace('exec ', ''))).to.equal(code);
    for (const code of [
      'exec a',
      'a | b',
      'a & wait',
      'trap x EXIT; a',
      'f() { a; }; f',
      'if a; then b; fi',
      'A=1',
    ])
      expect(withExec(code)).to.equal(code);
  });
});

describe('populator run', () => {
  it('rolls out an edit to an env file, and keeps the workers while that is broken', async () => {
    const project = new Project({ web: { command: 'echo "word $WORD"; exec sleep 600', envFile: '.env' } });
    project.write('WORD=one', '.env');
    const instance = await project.run();
    project.write('WORD', '.env');
    await instance.sees('.env:1: expected NAME=value');
    project.write('WORD=two', '.env');
    await instance.sees('Replacing web.1 (1 of 1), for a change in env.WORD');
    await instance.sees('| word two');
    expect(instance.count('| word')).to.equal(2);
  });

  it('starts a worker once those it depends on are ready or have finished well, and stops it before them', async () => {
    const until = (file) => `until [ -e ${file} ]; do sleep 0.02; done`;
    const service = (first) => ({
      command: `trap 'echo $POPULATOR_NAME >> stops; exit' TERM; ${first}; sh -c 'echo up; exec sleep 600' & wait`,
      ready: { output: '^up' },
    });
    const project = new Project({
      web: { ...service('test -e migrated || echo early'), dependsOn: ['migrate', 'db'] },
      migrate: { command: `${until('go')}; touch migrated`, restart: 'transient', dependsOn: 'db' },
      db: service(until('disk')),
    });
    const instance = project.start('run', FILE);
    await instance.sees('migrate waits for db.1 to be ready.');
    const refused = await project.call('restart', FILE, 'web');
    expect(refused.code).to.equal(1);
    expect(refused.stderr).to.include('web waits for migrate.1');
    project.write('', 'disk');
    await instance.sees('web waits for migrate.1 to finish well.');
    expect((await project.status()).problems).to.deep.equal(['web waits for migrate.1 to finish well.']);
    expect((await project.call('plan', FILE)).stdout).to.equal(
      '+ web.1  (deferred)\n1 to start, 0 to replace, 0 to stop, 2 unchanged.\n\nweb waits for migrate.1 to finish well.\n',
    );
    project.write('', 'go');
    await instance.sees('web.1 started');
    await instance.signal('SIGTERM');
    expect([instance.count('early'), project.read('stops')]).to.deep.equal([0, ['web.1', 'db.1']]);
  });

  it('stops the workers that an edit removes before those they depend on, by the latest dependsOn', async () => {
    const service = (first, more) => ({
      command: `trap '${first}; echo $POPULATOR_NAME >> stops; exit' TERM; sh -c 'echo up; exec sleep 600' & wait`,
      ready: { output: '^up' },
      ...more,
    });
    const project = new Project({ web: service('sleep 0.2'), db: service(':') });
    const instance = await project.run();
    project.write({ web: service('sleep 0.2', { dependsOn: 'db', count: 2 }), db: service(':') });
    await instance.sees('web.2 started');
    project.write({});
    await instance.sees('db.1 stopped');
    expect(project.read('stops').indexOf('db.1')).to.equal(2);
  });

  it('finds populator.yaml by itself, takes a lone name as a worker, and shows port, memory and CPU', async () => {
    const project = new Project();
    const side = { command: 'echo up; exec sleep 600', port: 9, ready: { output: 'up' } };
    project.write({ web: { command: IDLE }, side }, 'populator.yaml');
    project.write('', 'web/index.js');
    const instance = project.start('run', '--min-uptime', '0');
    await instance.sees('started (', 2);
    const [idle, withPort] = (await project.status('populator.yaml')).children;
    expect(idle).to.include({ cpu: 0 }).and.not.have.property('port');
    expect(idle.memory).to.be.within(100_000, 50_000_000);
    expect(withPort).to.include({ port: 9 }).and.have.property('cpu');
    expect((await project.call('status')).stdout).to.match(
      /^COPY +PORT +MEMORY +CPU\n.*\nside.1 +9 +[\d.]+ [KM]B +\d+%$/m,
    );
    expect((await project.call('restart', 'web')).stdout).to.include('Restarted 1 worker.');
    expect((await project.call('stop')).code).to.equal(0);
  });

  it('gives the right hint for a worker in place of the file, and for start', async () => {
    const project = new Project({ web: { command: IDLE } });
    await project.run();
    const { stderr } = await project.call('restart', 'web');
    expect(stderr)
      .to.include('populator restart FILE web')
      .and.include(project.path())
      .and.not.include('not running');
    expect((await project.call('start', FILE)).stderr).to.include('Did you mean `run`?');
  });

  it('finds tools in node_modules/.bin last, and says what to do about commands that keep ending', async () => {
    const project = new Project({
      tool: { command: ['tool'], restart: 'temporary' },
      system: { command: ['sleep', '0'], restart: 'temporary' },
      watcher: { command: 'cat', backoff: { min: 1 } },
      patient: { command: 'cat', stdin: 'open' },
      daemon: { command: 'sleep 600 &' },
    });
    for (const name of ['tool', 'sleep']) {
      project.write(`#!/bin/sh\necho "local ${name}"`, `node_modules/.bin/${name}`);
      chmodSync(project.path(`node_modules/.bin/${name}`), 0o755);
    }
    const instance = await project.run();
    await instance.sees('| local tool');
    await instance.sees('system.1 finished');
    await instance.sees(/watcher.1 is started again each time.*`stdin: open`/);
    await instance.sees(/daemon.1 crashed: It put itself in the background/);
    expect(instance.count(/local sleep|patient.1 finished/)).to.equal(0);
  });

  it('finds the health of a server that listens on ::1', async function () {
    if (!Object.values(networkInterfaces()).some((each) => each.some(({ address }) => address === '::1')))
      this.skip();
    const server = `http.createServer((_, response) => response.end(console.log('asked'))).listen(process.env.PORT, '::1')`;
    const health = { interval: 10, timeout: '20s', failures: 1 };
    const project = new Project({
      web: { command: [process.execPath, '-e', server], port: await freePorts(1), health },
    });
    const instance = await project.run();
    await instance.sees('| asked', 3);
    expect(instance.count('crashed')).to.equal(0);
  });
});
