// Which instance runs which file. No key made from the path would do: a path has many spellings, and its real
// path changes when a link is swapped. So each instance leaves a record, and paths are compared as they are now.
import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { codeOf } from '../failure.js';
import { locate, realPath } from '../file/place.js';
import { runtimeFolder } from './runtime-folder.js';

/** What `<id>.json` holds. It is written once the socket listens. */
export interface InstanceRecord {
  /** Absolute, with its links as they were typed. */
  readonly file: string;
  /** What that path has led to. A shell that entered a release through a link is still there after a swap. */
  readonly realPaths?: readonly string[];
  readonly pid: number;
  readonly socket: string;
}

/** The living instance that runs a file. */
export async function findInstance(file: string, ownId?: string): Promise<InstanceRecord | undefined> {
  const wanted = realPath(locate(file).path);
  const runsIt = (record: InstanceRecord): boolean => realPath(record.file) === wanted;
  const found = await living(
    (record, id) => id !== ownId && (runsIt(record) || !!record.realPaths?.includes(wanted)),
  );
  return found.find(runsIt) ?? found[0];
}

export function allInstances(): Promise<InstanceRecord[]> {
  return living(() => true);
}

async function living(isWanted: (record: InstanceRecord, id: string) => boolean): Promise<InstanceRecord[]> {
  const folder = runtimeFolder();
  const found: InstanceRecord[] = [];
  for (const id of readdirSync(folder).flatMap((name) => /^(\w+)\.json$/.exec(name)?.[1] ?? [])) {
    const record = readRecord(join(folder, `${id}.json`));
    if (record === undefined || !isWanted(record, id)) continue;
    if (await isListening(record.socket)) found.push(record);
    else forget(folder, id);
  }
  return found;
}

function readRecord(path: string): InstanceRecord | undefined {
  try {
    const record = JSON.parse(readFileSync(path, 'utf8')) as InstanceRecord;
    return typeof record.file === 'string' ? record : undefined;
  } catch {
    // The record was just deleted, or is half written. Its writer has yet to look for other instances, and will see us.
    return undefined;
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

export function forget(folder: string, id: string): void {
  for (const ending of ['json', 'sock']) rmSync(join(folder, `${id}.${ending}`), { force: true });
}
