// Which instance runs which file. No key made from the path would do: a path has many spellings, and its real
// path changes when a link is swapped. So each instance leaves a record, and paths are compared as they are now.
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, readdirSync, readFileSync, realpathSync, rmSync, utimes, writeFileSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import { basename, dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, Failure } from '../failure.js';
import { runtimeFolder } from './runtime-folder.js';

const HOUR = 3_600_000;

/** What `<id>.json` holds. It is written once the socket listens. */
export interface InstanceRecord {
  /** Absolute, with its links as they were typed. */
  readonly file: string;
  readonly pid: number;
  readonly socket: string;
}

/** The living instance that runs a file. */
export function findInstance(file: string): Promise<InstanceRecord | undefined> {
  return findIn(runtimeFolder(), file);
}

/** Makes `server` the control socket of a file until this process ends, or refuses if the file has one. */
export async function claimFile(file: string, server: Server): Promise<void> {
  const folder = runtimeFolder();
  const id = randomBytes(6).toString('hex');
  const isWindows = process.platform === 'win32';
  const socket = isWindows ? `\\\\.\\pipe\\populator-${id}` : join(folder, `${id}.sock`);
  const record: InstanceRecord = { file: resolve(file), pid: process.pid, socket };

  await once(server.listen(socket), 'listening');
  process.on('exit', () => forget(folder, id));
  if (!isWindows) chmodSync(socket, 0o600);

  const path = join(folder, `${id}.json`);
  for (;;) {
    const holder = await findIn(folder, file);
    if (holder) throw new Failure(`${file} is already running, as process ${holder.pid}.`);
    writeFileSync(path, JSON.stringify(record), { mode: 0o600 });
    if (!(await findIn(folder, file, id))) break;
    // Two have started together. Each steps back, and the first to return wins.
    rmSync(path);
    await sleep(randomInt(200));
  }

  // Cleaners of the temp folder remove what looks unused.
  const touch = (each: string): void => utimes(each, new Date(), new Date(), () => {});
  setInterval(() => [path, socket].forEach(touch), HOUR).unref();
}

async function findIn(folder: string, file: string, ownId?: string): Promise<InstanceRecord | undefined> {
  const wanted = realPath(resolve(file));
  for (const id of readdirSync(folder).flatMap((name) => /^(\w+)\.json$/.exec(name)?.[1] ?? [])) {
    const record = id === ownId ? undefined : readRecord(join(folder, `${id}.json`));
    if (record === undefined || realPath(record.file) !== wanted) continue;
    if (await isListening(record.socket)) return record;
    forget(folder, id);
  }
  return undefined;
}

function readRecord(path: string): InstanceRecord | undefined {
  try {
    const record = JSON.parse(readFileSync(path, 'utf8')) as InstanceRecord;
    return typeof record.file === 'string' ? record : undefined;
  } catch {
    // It has just gone, or is being written; then its writer has yet to look for rivals, and will see us.
    return undefined;
  }
}

/** As far as the path exists, so that the instance of a deleted file can still be stopped. */
function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
  }
}

/** The kernel answers this, so it holds for an instance that is busy or suspended too. */
async function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return codeOf(error) !== 'ECONNREFUSED' && codeOf(error) !== 'ENOENT';
  } finally {
    socket.destroy();
  }
}

function forget(folder: string, id: string): void {
  for (const ending of ['json', 'sock']) rmSync(join(folder, `${id}.${ending}`), { force: true });
}
