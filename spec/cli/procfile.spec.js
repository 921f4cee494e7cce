import { mkdirSync } from 'node:fs';
import { expect } from 'chai';
import { importSource } from '../support/source.js';
import { eventually } from '../support/waiting.js';
import { freePorts, get, Project, SERVER } from './support/project.js';

const { readCopies } = await importSource('cli/file/worker-file.ts');

/** Each copy as `name port command`, or the faults. */
function read(text, { name = 'Procfile', env, port = '' } = {}) {
  const project = new Project();
  project.write(text, name);
  if (env !== undefined) project.write(env, '.env');
  return readCopies(project.path(name), { port }).then(
    (copies) => copies.map(({ name, definition: { port, command } }) => `${name} ${port} ${command}`),
    ({ message }) => message.replaceAll(`${project.folder}/`, ''),
  );
}

describe('a Procfile', () => {
  it('is read as people write it, with a port for each line', async () => {
    const text =
      '\ufeff---\r\n# all\r\nweb: serve -b :$PORT # x: y\r\n\r\n2:run "a: b"\r\n  workers :\t{ a; }  \r\nmy-job_1:\u00a0[ -e x ]';
    expect(await read(text, { name: 'Procfile.dev' })).to.deep.equal([
      'web.1 5000 serve -b :$PORT # x: y',
      '2.1 5100 run "a: b"',
      'workers.1 5200 { a; }',
      'my-job_1.1 5300 [ -e x ]',
    ]);
  });

  it('counts its ports from the PORT of .env, or else of the environment', async () => {
    expect(await read('a: x\nb: y', { port: '3000' })).to.deep.equal(['a.1 3000 x', 'b.1 3100 y']);
    expect(await read('a: x\nb: y', { port: '3000', env: 'PORT=80' })).to.deep.equal([
      'a.1 80 x',
      'b.1 180 y',
    ]);
  });

  it('may hold a worker file, as any file may', async () => {
    for (const text of [
      'workers:\n  a: { command: x, port: 1 }',
      '{ "workers": { "a": { "command": "x", "port": 1 } } }',
      'workers: { a: { command: x, port: 1 } }',
    ])
      expect(await read(text)).to.deep.equal(['a.1 1 x']);
  });

  it('takes no notice of a folder named .env', async () => {
    const project = new Project();
    project.write('web: serve', 'Procfile');
    mkdirSync(project.path('.env'));
    expect(await project.call('check')).to.include({ code: 0, stderr: '' });
  });

  for (const [text, fault, options] of [
    ['a: x\nweb node server.js', 'Procfile:2: expected NAME: COMMAND'],
    ['a: x\nweb\u200b: y', 'Procfile:2: this line has an unusual or invisible space'],
    ['a: x\nweb:', 'Procfile:2: web has no command.'],
    ['a: x\n\na: y', 'Procfile:3: the name "a" is used twice (first on line 1).'],
    ['# a: x', 'it has only comments'],
    ['\n', 'A Procfile needs a line such as'],
    ['a: x', '.env:1: expected NAME=value', { env: 'oops' }],
    ['a: x', '.env:1: the encoding', { env: Buffer.from('A=\xe9', 'latin1') }],
    ['a: x', 'gets the PORT of .env', { env: 'PORT=http' }],
    ['a: x\nb: y', 'Procfile:2: workers.b: its PORT would not be', { port: '65500' }],
  ]) {
    it(`is refused with: ${fault}`, async () => expect(await read(text, options)).to.include(fault));
  }

  it('runs, follows edits to itself and to .env, and is taken by the other commands', async () => {
    const [project, port] = [new Project(), await freePorts(101)];
    Object.assign(project.env, { PORT: String(port), NODE: SERVER[0], SERVER: SERVER[1] });
    const [web, clock] = ['web: "$NODE" "$SERVER"', 'clock: echo "$PS $PORT $VERSION"; sleep 600'];
    project.write(`${web}\n${clock}\nrelease: true\n`, 'Procfile');
    const instance = project.start('run', '--min-uptime', '0');
    await instance.sees(`| clock.1 ${port + 100} `);
    await instance.sees('release.1 finished');
    const serves = (at, text) => eventually(async () => (await get(at).catch(() => {})) === text);
    await serves(port, 'web.1 ');

    project.write('VERSION=two', '.env');
    await serves(port, 'web.1 two');
    project.write(`${clock}\n${web}\n`, 'Procfile');
    await serves(port + 100, 'web.1 two');
    await instance.sees(`| clock.1 ${port} two`);

    // The other commands go by the instance's PORT, and not by their own.
    project.env.PORT = '1';
    await eventually(async () => (await project.call('plan')).stdout === 'No changes.\n');
    expect((await project.call('restart', 'web', 'clock')).stdout).to.include('Restarted 2 workers.');
    expect((await project.call('logs', 'Procfile', 'clock')).stdout).to.include(`| clock.1 ${port} two`);
    expect((await project.call('logs', 'web', 'clock')).stderr).to.include('Too many arguments: "clock"');
    expect((await project.status('Procfile')).children.map((each) => each.port)).to.have.members([
      port,
      port + 100,
    ]);
    expect((await project.call('stop')).code).to.equal(0);
    expect(instance.count(/crashed|failed|hint/)).to.equal(0);
  });
});
