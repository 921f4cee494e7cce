import { execFile } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { oncePerRun } from '../support/once-per-run.js';

export const checkout = join(import.meta.dirname, '../..');
export const manifest = JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8'));

const execute = promisify(execFile);

// `prepare` runs, and leaves a build that is up to date alone.
const pack = (folder) =>
  execute('npm', ['pack', '--offline', '--pack-destination', folder], { cwd: checkout });

/** A project outside the checkout, which has the `npm pack` tarball and its dependencies, and nothing else. */
export class UserProject {
  folder;
  tarball;

  /** Makes one for the tests of the present `describe`. `borrowed` are further packages that its user has. */
  constructor(borrowed = []) {
    before('install the tarball', () => this.#install(borrowed));
    after(() => rmSync(this.folder, { recursive: true, force: true }));
  }

  get installed() {
    return join(this.folder, 'node_modules', manifest.name);
  }

  write(name, text) {
    const path = join(this.folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
    return path;
  }

  /** Runs a script in its own folder, and resolves to its output if it ends by itself with exit code 0. */
  run(script, ...args) {
    return this.execute(process.execPath, [script, ...args], dirname(script));
  }

  /** Runs one of the programs in tools/, which is told not to look for updates or to report on its use. */
  tool(name, ...args) {
    return this.execute(join(import.meta.dirname, 'tools/node_modules/.bin', name), args);
  }

  async execute(program, args, cwd = this.folder) {
    const quiet = {
      DO_NOT_TRACK: '1',
      DENO_NO_UPDATE_CHECK: '1',
      DENO_DIR: join(this.folder, '.deno'),
      NO_COLOR: '1',
    };
    const options = { cwd, env: { ...process.env, ...quiet }, timeout: 55_000, killSignal: 'SIGKILL' };
    try {
      return (await execute(program, args, options)).stdout;
    } catch (cause) {
      const end = cause.killed ? 'did not end by itself' : `ended with ${cause.code ?? cause.signal}`;
      throw new Error(`It ${end}:\n${cause.stdout}${cause.stderr}`, { cause });
    }
  }

  /** What `npm install` would do, but with no network. */
  async #install(borrowed) {
    this.folder = realpathSync(mkdtempSync(join(tmpdir(), 'populator-user-')));
    this.write('package.json', '{ "type": "module" }');
    cpSync(await oncePerRun('tarball', pack), this.folder, { recursive: true });
    this.tarball = readdirSync(this.folder).find((file) => file.endsWith('.tgz'));
    mkdirSync(this.installed, { recursive: true });
    await execute('tar', ['-xzf', this.tarball, '--strip-components=1', '-C', this.installed], {
      cwd: this.folder,
    });

    const homeOf = (name) =>
      existsSync(join(checkout, 'node_modules', name)) ? checkout : join(import.meta.dirname, 'tools');
    const places = (name) => [homeOf(name), this.folder].map((root) => join(root, 'node_modules', name));
    for (const name of Object.keys(manifest.dependencies)) cpSync(...places(name), { recursive: true });
    for (const [from, to] of borrowed.map(places)) {
      mkdirSync(dirname(to), { recursive: true });
      symlinkSync(from, to, 'junction');
    }
  }
}
