// How an instance makes itself known, and stays so.
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  type FSWatcher,
  renameSync,
  rmSync,
  utimes,
  watch,
  writeFileSync,
} from 'node:fs';
import type { Server } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure } from '../failure.js';
import { realPath } from '../file/place.js';
import { findInstance, forget, type InstanceRecord } from './instances.js';
import { runtimeFolder } from './runtime-folder.js';

const HOUR = 3_600_000;
const CHECK_MS = 1000;
/** Long enough for `rm -r` to finish, and shorter than a second `run` takes to boot. */
const REPAIR_AFTER_MS = 20;
const MOST_REAL_PATHS = 20;

const isWindows = process.platform === 'win32';

/** Makes `server` the control socket of the file at `path` until this process ends, or refuses if the file has one. */
export async function claimFile(label: string, path: string, server: Server): Promise<void> {
  const claim = new Claim(path, server);
  await claim.listen();
  for (;;) {
    const holder = await findInstance(path);
    if (holder) throw new Failure(`${label} is already running, as process ${holder.pid}.`);
    claim.writeRecord();
    if (!(await findInstance(path, claim.id))) break;
    // Two have started together. Each steps back, and the first to return wins.
    claim.removeRecord();
    await sleep(randomInt(200));
  }
  claim.keep();
}

/** The socket and the record of this instance. */
class Claim {
  readonly id = randomBytes(6).toString('hex');
  readonly #folder = runtimeFolder();
  readonly #recordPath = join(this.#folder, `${this.id}.json`);
  readonly #socket = isWindows ? `\\\\.\\pipe\\populator-${this.id}` : join(this.#folder, `${this.id}.sock`);
  readonly #file: string;
  readonly #server: Server;
  #realPaths: string[] = [];
  #watcher: FSWatcher | undefined;
  #isRepairDue = false;

  constructor(file: string, server: Server) {
    this.#file = file;
    this.#server = server;
    process.on('exit', () => forget(this.#folder, this.id));
  }

  async listen(): Promise<void> {
    await once(this.#server.listen(this.#socket), 'listening');
    if (!isWindows) chmodSync(this.#socket, 0o600);
  }

  writeRecord(): void {
    const realPaths = [...new Set([realPath(this.#file), ...this.#realPaths])].slice(0, MOST_REAL_PATHS);
    const record: InstanceRecord = { file: this.#file, realPaths, pid: process.pid, socket: this.#socket };
    const draft = `${this.#recordPath}.draft`;
    writeFileSync(draft, JSON.stringify(record), { mode: 0o600 });
    renameSync(draft, this.#recordPath);
    this.#realPaths = realPaths;
  }

  removeRecord(): void {
    rmSync(this.#recordPath, { force: true });
  }

  /** From now on, puts back whatever is deleted. */
  keep(): void {
    this.#watchFolder();
    setInterval(this.#repairSoon, CHECK_MS).unref();
    // Cleaners of the temp folder remove what looks unused.
    const touch = (each: string): void => utimes(each, new Date(), new Date(), () => {});
    setInterval(() => [this.#recordPath, this.#socket].forEach(touch), HOUR).unref();
  }

  #watchFolder(): void {
    this.#watcher?.close();
    try {
      this.#watcher = watch(this.#folder, { persistent: false }, this.#repairSoon).on('error', () => {});
    } catch {
      // The system has no watches left, and the timer has to do.
    }
  }

  readonly #repairSoon = (): void => {
    if (this.#isRepairDue) return;
    this.#isRepairDue = true;
    void sleep(REPAIR_AFTER_MS, undefined, { ref: false })
      .then(() => this.#repair())
      // A full disk must not be tried again at each change that the try itself makes.
      .catch(() => sleep(CHECK_MS, undefined, { ref: false }))
      .finally(() => (this.#isRepairDue = false));
  };

  async #repair(): Promise<void> {
    const hasSocket = isWindows || (this.#server.listening && existsSync(this.#socket));
    if (hasSocket && existsSync(this.#recordPath) && this.#realPaths[0] === realPath(this.#file)) return;
    // It makes the folder again, and checks whose it is.
    runtimeFolder(this.#folder);
    this.#watchFolder();
    if (!hasSocket) {
      if (this.#server.listening) this.#server.close();
      await this.listen();
    }
    this.writeRecord();
  }
}
