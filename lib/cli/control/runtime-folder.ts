import { lstatSync, mkdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { messageOf } from '../../text/describe.js';
import { codeOf, Failure } from '../failure.js';

/** The path of a socket has at most 103 bytes on macOS, and Node 20 cuts a longer one short without a word. */
const LONGEST_FOLDER = 80;
const WAY_OUT = 'set TMPDIR to another folder.';

const uid = process.geteuid?.();

function preferredFolder(): string {
  const name = uid === undefined ? 'populator' : `populator-${uid}`;
  const preferred = resolve(tmpdir(), name);
  const isTooLong = uid !== undefined && Buffer.byteLength(preferred) > LONGEST_FOLDER;
  return isTooLong ? join('/tmp', name) : preferred;
}

/** This user's folder for control sockets. Anyone may have made it first, so it is trusted only once checked. */
export function runtimeFolder(folder = preferredFolder()): string {
  try {
    mkdirSync(folder, { mode: 0o700 });
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') {
      throw new Failure(
        `There is no place for the control socket: ${messageOf(error)}. Mend that, or ${WAY_OUT}`,
      );
    }
  }
  const status = lstatSync(folder);
  if (uid === undefined || (status.isDirectory() && status.uid === uid && (status.mode & 0o077) === 0)) {
    return folder;
  }
  const problem = 'is not a folder that only this user can open, so it cannot hold the control socket';
  throw new Failure(`${folder} ${problem}. Remove it, or ${WAY_OUT}`);
}
