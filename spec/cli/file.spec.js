import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { expect } from 'chai';
import { parse } from 'yaml';
import { FILE, Project, ROOT } from './support/project.js';
import { importSource } from '../support/source.js';

const { readCopies } = await importSource('cli/file/worker-file.ts');

function copiesOf(text, project = new Project()) {
  project.write(text);
  return readCopies(project.path());
}

/** The faults of a file, each as `line: text`. */
function faultsOf(text, project) {
  return copiesOf(text, project).then(
    () => [],
    ({ message }) => message.split('\n').map((line) => line.replace(/^.*workers\.yaml:/, '')),
  );
}

const web = (settings) => `workers:\n  web:\n    command: serve\n    ${settings}\n`;

describe('a file of workers', () => {
  it('is checked whole: each fault comes with its file, its line and a hint', async () => {
    const project = new Project(`defaults:
  shutdown: 10 parsecs
workers:
  web:
    command: serve
    cuont: 4
  api:
    command: serve
    thread: ./api.js
    count: 3
    port: 8000
  admin:
    command: serve
    port: 8002
  idle: {}
`);
    const { code, stdout, stderr } = await project.call('check', FILE);
    expect({ code, stdout }).to.deep.equal({ code: 1, stdout: '' });
    expect(stderr.trim().split('\n')).to.deep.equal([
      'workers.yaml:2: defaults.shutdown: expected a time such as 250ms, 10s or 2m, or a number of milliseconds, or brutal_kill, not "10 parsecs".',
      'workers.yaml:6: workers.web.cuont: unknown setting. Did you mean `count`?',
      'workers.yaml:9: workers.api: it has both `command` and `thread`. Keep one of them.',
      'workers.yaml:14: workers.admin.port: port 8002 is already used by api.3 (line 11). Each copy takes the next port.',
      'workers.yaml:15: workers.idle: it needs one of `command`, `fork` or `thread`.',
    ]);
  });

  it('passes the check when it is sound, as the example is', async () => {
    const { code, stdout } = await new Project().call('check', join(ROOT, 'examples/command', FILE));
    expect(code).to.equal(0);
    expect(stdout).to.include('is valid: 3 workers');
  });

  it('passes the check with a warning for each module or cwd that is not there', async () => {
    const project = new Project(`defaults: { cwd: nowhere }
workers:
  a: { thread: gone.js }
  b: { fork: ${FILE} }
  c: { command: x, cwd: . }
`);
    const { code, stderr } = await project.call('check', FILE);
    expect(code).to.equal(0);
    expect(stderr.trim().split('\n')).to.have.members([
      'workers.yaml:1: warning: there is no folder "nowhere".',
      'workers.yaml:3: warning: there is no file "gone.js".',
    ]);
  });

  it('is refused if args cannot follow its shell code', async () => {
    const endings = [
      'a # say',
      'a # "$@"',
      'while a; do b; done',
      'if a; then b; fi >log',
      '(a; b)',
      '{ a; }',
    ];
    for (const command of [...endings, 'a &', 'a;', 'a <<E\nb\nE']) {
      const faults = await faultsOf({ w: { command, args: ['x'] } });
      expect(faults.join(), command).to.include('4: workers.w.command: `args` cannot be added');
      expect(await faultsOf({ w: { command } })).to.deep.equal([]);
    }
  });

  it('takes infinity for maxAttempts', async () => {
    const [{ definition }] = await copiesOf(web('backoff: { maxAttempts: infinity }'));
    expect(definition.backoff.maxAttempts).to.equal(Infinity);
  });

  it('stops run from starting when it is bad or missing', async () => {
    const project = new Project('workers:\n  a: { command: touch ran }\n  b: { comand: x }\n');
    const bad = await project.call('run', FILE);
    expect(bad).to.include({ code: 1, stdout: '' });
    expect(bad.stderr).to.include('workers.yaml:3:');
    const missing = await project.call('run', 'none.yaml');
    expect(missing.code).to.equal(1);
    expect(missing.stderr).to.include('none.yaml: the file does not exist');
  });

  it('is taken as people type it', async () => {
    const text = `x-base: &base { restart: Transient, stopSignal: int }
defaults:
  shutdown: 10 s
  heartbeat: 1.5 minutes
  env: { LOG: info, KEPT: yes }
workers:
  007:
    <<: *base
    command: [sleep, 1.50]
    count: "2"
    port: " 8000"
    backoff: off
    args: [010, true]
    env: { LOG: debug, VERSION: 1.10, ZIP: 01234, DEBUG: true, BIG: 12345678901234567890, EMPTY: "" }
`;
    const copies = await copiesOf(Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'));
    expect(copies.map(({ name }) => name)).to.deep.equal(['007.1', '007.2']);
    expect(copies[1].definition).to.deep.equal({
      command: ['sleep', '1.50'],
      args: ['010', 'true'],
      port: 8001,
      shutdown: 10_000,
      restart: 'transient',
      stopSignal: 'SIGINT',
      backoff: false,
      env: {
        LOG: 'debug',
        KEPT: 'yes',
        VERSION: '1.10',
        ZIP: '01234',
        DEBUG: 'true',
        BIG: '12345678901234567890',
        EMPTY: '',
      },
    });
  });

  it('may be JSON with comments, and may list its workers', async () => {
    const project = new Project();
    project.write(
      '{ // all\n "workers": [{ "name": "a", "fork": "a.js", "args": [{ "n": 1 }], },] }',
      'w.json',
    );
    const [copy] = await readCopies(project.path('w.json'));
    expect(copy).to.deep.include({ name: 'a.1', definition: { fork: 'a.js', args: [{ n: 1 }], env: {} } });
  });

  it('reads each unit of time', async () => {
    const times = {
      250: 250,
      '250ms': 250,
      '.5s': 500,
      '2M': 120_000,
      '1 hour': 3_600_000,
      '1d': 86_400_000,
    };
    for (const [typed, ms] of Object.entries(times)) {
      expect((await copiesOf(web(`shutdown: ${typed}`)))[0].definition.shutdown, typed).to.equal(ms);
    }
  });

  for (const [text, fault] of [
    [web('count: 1001'), '4: workers.web.count: expected a whole number from 0 to 1000, not 1001.'],
    [web('replicas: 2'), 'Did you mean `count`?'],
    [web('start_timeout: 2s'), 'Did you mean `startTimeout`?'],
    [web('__proto__: {}'), 'unknown setting'],
    [web('restart: permanant'), 'Did you mean `permanent`?'],
    [web('backoff: { min: 2s, max: 1s }'), 'min must not be more than max'],
    [web('port: 65535\n    count: 2'), 'need the ports up to 65536'],
    [web('port: 80\n    env: { PORT: 81 }'), '5: workers.web.env.PORT: `port` sets this variable'],
    [web('health: { path: /up }'), 'it asks the `port` of the worker'],
    [web('ready: { output: "(" }'), 'Invalid regular expression'],
    [web('heartbeat: 1s'), 'it is for a fork or a thread, not for a command'],
    [web('args: ["a\\0"]'), '4: workers.web.args[0]: a NUL character'],
    ['# soon\n', 'To run nothing, write `workers: {}`.'],
    ['workers:\n  a:\n    command:', '3: workers.a.command: it has no value.'],
    ['workers:\n', '1: workers: expected a map of workers, not an empty value'],
    ['workers:\n  "a\\nb": { command: x }', 'control character'],
    ['workers:\n- { name: a, command: x }\n- { name: a, command: y }', 'used twice (first on line 2)'],
    [
      `defaults: { count: 1000 }\nworkers:\n${[...'abcdefghijk'].map((n) => `  ${n}: { command: x }\n`).join('')}`,
      'the counts add up to 11000, and the limit is 10000',
    ],
  ]) {
    it(`is refused with: ${fault}`, async () => {
      const faults = await faultsOf(text);
      expect(faults).to.have.length(1);
      expect(faults[0]).to.include(fault);
    });
  }

  it('never has a value of env shown in a fault', async () => {
    for (const slip of [
      'env: TOKEN=hunter2',
      'env: [TOKEN=hunter2]',
      'env: { TOKEN=hunter2 }',
      'env: { TOKEN:hunter2 }',
      'env: { TOKEN: a,hunter2 }',
      'env: { TOKEN: [hunter2] }',
      'env:\n    TOKEN: hunter2',
      'count: 2\n      TOKEN=hunter2',
    ]) {
      expect((await faultsOf(web(slip))).join(), slip)
        .to.match(/^\d+: /)
        .and.not.include('hunter2');
    }
  });
});

describe('populator.schema.json', () => {
  const schema = JSON.parse(readFileSync(join(ROOT, 'populator.schema.json'), 'utf8'));
  const fits = new Ajv({ allowUnionTypes: true, strictTypes: false }).compile(schema);
  const { worker, defaults } = schema.definitions;
  const nested = Object.entries(defaults.properties).flatMap(([key, rule]) => {
    const { properties } = rule.anyOf?.at(-1) ?? rule;
    return properties ? [[key, Object.keys(properties)]] : [];
  });

  // One folder for the thousands of files of a test.
  let project;
  beforeEach(() => (project = new Project()));

  async function expectAgreement(document) {
    const text = JSON.stringify(document);
    const faults = await faultsOf(text, project);
    // A rename over a file would wait for the disk.
    rmSync(project.path());
    expect(fits(document), `${text} ${faults}`).to.equal(faults.length === 0);
  }

  it('is what `npm run schema` makes from the readers', async () => {
    const { workerFileSchema } = await importSource('cli/file/schema.ts');
    expect(schema).to.deep.equal(JSON.parse(JSON.stringify(workerFileSchema)));
  });

  it('has the range of a number that is written in quotes', async () => {
    for (const port of [
      '0',
      '1',
      '009',
      '9999',
      '59999',
      '65529',
      '65535',
      '65536',
      '65540',
      '99999',
      '100000',
    ]) {
      await expectAgreement({ workers: { w: { command: 'x', port } } });
    }
    for (const jitter of ['0', '0.99', '1', '1.00', '1.01', '2']) {
      await expectAgreement({ defaults: { backoff: { jitter } }, workers: {} });
    }
  });

  it('knows the same settings as the checks', async () => {
    const offered = async (text) => /Use one of: (.*)\./.exec((await faultsOf(text))[0])[1].split(', ');
    expect(await offered(web('zzzzzz: 1'))).to.have.members(Object.keys(worker.properties));
    expect(await offered('defaults: { zzzzzz: 1 }\nworkers: {}')).to.have.members(
      Object.keys(defaults.properties),
    );
    expect(nested).to.have.length(4);
    for (const [key, keys] of nested) {
      expect(await offered(`defaults: { ${key}: { zzzzzz: 1 } }\nworkers: {}`)).to.have.members(keys);
    }
  });

  it('agrees with the checks on each setting of each kind of worker', async () => {
    const values = [0, 1, 4, 0.5, -1, 1000, 1001, 70_000, true, false, null, [], ['a'], {}, { A: 1 }];
    values.push('infinity', 'cpus', 'open', '500MB', '0MB', 2 ** 20);
    values.push('', '0', '4', '1001', '10 s', '0s', '2 weeks', 'brutal_kill', 'transient', 'SIGINT', '/up');
    // What a schema cannot say is left out: the signals of this system, that a name equals its key, and which
    // workers and files there are.
    const keys = Object.keys(worker.properties).filter(
      (key) => !['name', 'dependsOn', 'envFile'].includes(key),
    );
    for (const value of values) {
      for (const key of keys.filter(
        (key) => key !== 'stopSignal' || !['transient', 'infinity', 'cpus', 'open'].includes(value),
      )) {
        for (const kind of ['command', 'fork', 'thread']) {
          await expectAgreement({ workers: { w: { [kind]: 'x', port: 80, [key]: value } } });
        }
      }
      for (const [key, inner] of nested.flatMap(([key, keys]) => keys.map((inner) => [key, inner]))) {
        await expectAgreement({ defaults: { [key]: { [inner]: value } }, workers: {} });
      }
      for (const key of ['workers', 'defaults', 'x-any', 'other']) {
        await expectAgreement({ workers: {}, [key]: value });
      }
    }
  });

  it('takes the example, and a list of workers', async () => {
    expect(fits(parse(readFileSync(join(ROOT, 'examples/command', FILE), 'utf8')))).to.equal(true);
    await expectAgreement({ $schema: 'x', workers: [{ name: 'a', command: 'x' }] });
    await expectAgreement({ workers: [{ command: 'x' }] });
  });

  it('agrees with the checks on the short form of a worker, and on probes', async () => {
    for (const value of ['x', '', ['x', 1], [], 4, true, null, 'count:2', 'http://x'])
      for (const name of ['web', 'restart']) await expectAgreement({ workers: { [name]: value } });
    for (const health of [
      { command: 'x', path: '/' },
      { command: 'x', https: true },
      { https: true, path: '/' },
    ])
      await expectAgreement({ workers: { w: { command: 'x', port: 80, health } } });
    await expectAgreement({ workers: { w: { command: 'x', ready: { message: 'a', command: 'b' } } } });
  });
});
