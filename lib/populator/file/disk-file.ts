import { type BigIntStats, statSync } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { messageOf } from '../../text/describe.js';
import { unreadable } from './fault.js';
import { MAX_BYTES, tooLarge } from './limits.js';

/** A file has settled once it has been seen to stay the same for this long. */
const SETTLE_MS = 250;
/** Or at once, if it was last written this long ago. Some file systems round that time by two seconds. */
const LONG_AGO_MS = 3000;
const PATIENCE_MS = 5000;

// Files change in real time, so unlike the rest of the library this holds on to the real clocks and timer.
const sleep = setTimeout;
const wallClock = Date.now;
const monotonic = performance.now.bind(performance);

type Status = BigIntStats | NodeJS.ErrnoException;

interface Sighting {
  readonly status: Status;
  readonly signature: string;
  /** When, by the monotonic clock, it will have settled if it stays as it is. */
  readonly settlesAt: number;
}

const CAUSES: Record<string, string> = {
  ENOENT: 'the file does not exist',
  EACCES: 'there is no permission to read the file',
};

/** Whatever is at one path, which others may rewrite, replace or remove at any time. */
export class DiskFile {
  readonly #path: string;
  #last: Sighting | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  /** Its bytes, once it has settled. A YAML file that is cut short may parse, and would stop the rest. */
  async read(signal: AbortSignal | undefined): Promise<Buffer> {
    const deadline = monotonic() + PATIENCE_MS;
    do {
      signal?.throwIfAborted();
      const { status, signature, settlesAt } = await this.#look();
      const wait = settlesAt - monotonic();
      if (wait > 0) {
        await sleep(Math.ceil(wait), undefined, { signal }).catch(() => signal?.throwIfAborted());
        continue;
      }
      if (!('mtimeMs' in status)) throw cannotRead(status);
      if (!status.isFile())
        throw unreadable(`it is ${status.isDirectory() ? 'a folder, ' : ''}not a regular file.`);
      if (status.size > MAX_BYTES) throw tooLarge(Number(status.size));
      const bytes = await readFile(this.#path).catch((error) => error as NodeJS.ErrnoException);
      if ((await this.#look()).signature !== signature) continue;
      if (Buffer.isBuffer(bytes)) return bytes;
      throw cannotRead(bytes);
    } while (monotonic() < deadline);
    throw unreadable(`the file is still being written after ${PATIENCE_MS / 1000} s.`);
  }

  /**
   * Calls `notify` each time it has changed and settled. It polls the path, as `fs.watch` follows an inode:
   * that misses a swapped link or a replaced folder anywhere above the file, and all edits on a network mount.
   */
  async watch(notify: () => void, signal: AbortSignal): Promise<void> {
    let told = signatureOf(this.#statusNow());
    let previous = told;
    while (await sleep(SETTLE_MS, true, { signal }).catch(() => false)) {
      const { signature } = await this.#look();
      if (signature === previous && signature !== told && !signal.aborted) {
        told = signature;
        notify();
      }
      previous = signature;
    }
  }

  async #look(): Promise<Sighting> {
    const status = await stat(this.#path, { bigint: true }).catch((error) => error as NodeJS.ErrnoException);
    const signature = signatureOf(status);
    if (this.#last?.signature === signature) return this.#last;
    // A file that has only just gone may be in the middle of a save.
    const isOld =
      'mtimeMs' in status ? wallClock() - Number(status.mtimeMs) >= LONG_AGO_MS : this.#last === undefined;
    return (this.#last = { status, signature, settlesAt: isOld ? -Infinity : monotonic() + SETTLE_MS });
  }

  /** Synchronous, so that no edit can slip in between the start of a watch and its first look. */
  #statusNow(): Status {
    try {
      return statSync(this.#path, { bigint: true });
    } catch (error) {
      return error as NodeJS.ErrnoException;
    }
  }
}

function signatureOf(status: Status): string {
  if (!('mtimeMs' in status)) return String(status.code);
  return [status.dev, status.ino, status.size, status.mtimeNs, status.ctimeNs].join();
}

function cannotRead(cause: NodeJS.ErrnoException): Error {
  const known = CAUSES[String(cause.code)];
  const problem = known ? `${known} (${cause.code})` : `the file cannot be read (${messageOf(cause)})`;
  return unreadable(`${problem}.`, undefined, { cause });
}
