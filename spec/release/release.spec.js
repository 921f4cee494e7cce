// What was released keeps working. The fixtures were written with the commit in their name, and are never edited.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { expect } from 'chai';
import { parse } from 'yaml';
import { FILE, freePorts, get, IDLE, Project, ROOT } from '../cli/support/project.js';
import { compile } from '../package/compile.js';
import { surfaceOf } from './surface.js';
import { importSource } from '../support/source.js';

const { readCopies } = await importSource('cli/file/worker-file.ts');

const fixture = (name) => join(import.meta.dirname, 'fixtures', name);
const textOf = (name) => readFileSync(fixture(name), 'utf8');

/** For each release, what its worker file prints when it runs, and which copies then stay up or have finished. */
const RELEASES = {
  '5a55b4f': {
    lines: ['up shell.2 2 8001 info 1.10 a b 010', 'listening', 'named [{"n":1}]', 'default []'],
    running: ['shell.1', 'shell.2', 'list.1', 'forked.1', 'threaded.1'],
  },
  '18a8193': {
    lines: [
      'up to date',
      'up shell.2 2 8001 info 1.10 south a b 010',
      'listening on 1',
      'named [{"n":1}]',
      'default []',
    ],
    running: ['shell.1', 'shell.2', 'list.1', 'forked.1', 'threaded.1'],
    finished: ['migrate.1'],
  },
};

for (const [commit, { lines, running, finished = [] }] of Object.entries(RELEASES)) {
  describe(`what commit ${commit} released`, () => {
    for (const [entry, names] of Object.entries(JSON.parse(textOf(`exports-${commit}.json`)))) {
      it(`is all still exported from ${entry}`, async () => {
        expect(surfaceOf(await import(entry))).to.include.members(names);
      });
    }

    it('has the types that a program of that time needs', () => {
      const file = fixture(`types-${commit}.ts`);
      expect(
        compile({ folder: ROOT }, [file], { skipLibCheck: true }).faultsIn((path) => path === file),
      ).to.equal('');
    });

    describe('a worker file with every setting', () => {
      const text = textOf(`workers-${commit}.yaml`);
      const projectWith = (workers) => {
        const project = new Project(workers);
        for (const name of readdirSync(fixture('.')))
          if (name.endsWith(`-${commit}.env`)) project.write(textOf(name), name);
        return project;
      };

      it('means what it meant', async () => {
        const copies = JSON.parse(textOf(`copies-${commit}.json`), (_, value) =>
          value === 'Infinity' ? Infinity : value,
        );
        expect(await readCopies(projectWith(text).path())).to.deep.equal(copies);
      });

      it('fits the schema', () => {
        const schema = JSON.parse(readFileSync(join(ROOT, 'populator.schema.json'), 'utf8'));
        const fits = new Ajv({ allowUnionTypes: true, strictTypes: false }).compile(schema);
        expect(fits(parse(text, { merge: true })), JSON.stringify(fits.errors)).to.equal(true);
      });

      it('runs', async () => {
        // The port of `listen` is really opened, so it must be free.
        const project = projectWith(text.replace('127.0.0.1:8100', `127.0.0.1:${await freePorts(1)}`));
        const says = (word) => `{ start: (self, ...args) => console.log('${word}', JSON.stringify(args)) }`;
        project.write(
          `export const named = ${says('named')}; export default ${says('default')};`,
          'module.mjs',
        );
        const instance = await project.run();
        for (const line of lines) await instance.sees(`| ${line}`);
        for (const id of running) await instance.sees(`${id} started`);
        const { children } = await project.status();
        expect(children.map(({ id, status }) => `${id} ${status}`)).to.deep.equal([
          ...finished.map((id) => `${id} stopped`),
          ...running.map((id) => `${id} running`),
        ]);
      });
    });
  });
}

describe('the command', () => {
  it('takes every command and flag of commit 5a55b4f', async () => {
    const project = new Project({ web: { command: IDLE } });
    const instance = project.start('run', FILE, '--json', '--metrics=127.0.0.1:0', '--min-uptime', '1ms');
    await instance.sees('"event":"start"');
    expect(instance.lines.map(JSON.parse).find(({ event }) => event === 'start')).to.include.keys(
      'time',
      'level',
      'event',
      'name',
      'message',
    );
    expect(await project.status()).to.include.keys(
      'id',
      'type',
      'status',
      'osPid',
      'uptime',
      'children',
      'problems',
    );
    const calls = [['-h'], ['--help'], ['help'], ['-v'], ['--version'], ['check', FILE], ['status', FILE]];
    calls.push(
      ['plan', FILE],
      ['plan', FILE, FILE],
      ['restart', FILE],
      ['restart', FILE, 'web.1'],
      ['stop', FILE],
    );
    for (const args of calls)
      expect(await project.call(...args), args.join(' ')).to.include({ code: 0, stderr: '' });

    // The flags of a cluster are checked before the database is asked for.
    project.env.DATABASE_URL = '';
    const { stderr } = await project.call('run', FILE, '--cluster', 'shop', '--lease', '1m');
    expect(stderr).to.include('--cluster needs DATABASE_URL');
  });

  it('takes what commit 18a8193 added: a default file, a name without a file, and --dashboard', async () => {
    for (const file of ['populator.yaml', 'populator.yml', 'populator.json']) {
      const project = new Project();
      project.write({ web: { command: IDLE } }, file);
      expect(await project.call('check'), file).to.include({ code: 0, stderr: '' });
    }

    const [project, port] = [new Project(), await freePorts(1)];
    project.write({ web: { command: IDLE } }, 'populator.yaml');
    await project.start('run', '--dashboard', `127.0.0.1:${port}`, '--min-uptime', '0').sees('web.1 started');
    expect(await get(port)).to.match(/^<!doctype html>/i);
    for (const args of [['status'], ['plan'], ['restart'], ['restart', 'web'], ['stop']])
      expect(await project.call(...args), args.join(' ')).to.include({ code: 0, stderr: '' });
  });
});
