import { createWriteStream, writeFileSync } from 'node:fs';
import { isatty } from 'node:tty';

/**
 * Node writes to a terminal on the event loop, so one that is paused (Ctrl-S) or slow would stop all supervision.
 * This puts streams in place that write from the thread pool, and so fall behind as those of a pipe do.
 */
export function unblockTerminal(): void {
  // There, only Node's own stream turns UTF-8 and colours into what the console takes.
  if (process.platform === 'win32') return;
  for (const name of ['stdout', 'stderr'] as const) {
    const { fd } = process[name];
    if (!isatty(fd)) continue;
    const stream = Object.assign(createWriteStream('', { fd, autoClose: false }), { fd, isTTY: true });
    Object.defineProperty(process, name, { value: stream });
    process.on('exit', () => writeRest(fd, stream));
  }
}

/** No worker is left to look after, so now it may wait for the terminal. */
function writeRest(fd: number, stream: object): void {
  const { writableBuffer = [] } = stream as { writableBuffer?: { chunk: Buffer }[] };
  try {
    for (const { chunk } of writableBuffer) writeFileSync(fd, chunk);
  } catch {
    // The terminal has gone.
  }
}
