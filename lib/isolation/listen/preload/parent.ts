// The two descriptors from the parent process: the socket, and after it the pipe.
import { fstatSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { decoder, encode, type Order, type Report, type SocketPart } from '../protocol.js';

export function isInherited({ fd, inode }: SocketPart): boolean {
  try {
    // Without `bigint` the result stays in a buffer that `realpathSync` reads too, which on seeing a socket
    // there stops following links. A program in node_modules/.bin would then not find its own files.
    const stats = fstatSync(fd, { bigint: true });
    return stats.isSocket() && Number(stats.ino) === inode;
  } catch {
    return false;
  }
}

export function report({ fd }: SocketPart, message: Report): void {
  try {
    writeSync(fd + 1, encode(message));
  } catch {
    // The parent has gone, and this process is about to be killed.
  }
}

export function onOrder({ fd }: SocketPart, obey: (order: Order) => void): void {
  new Socket({ fd: fd + 1 })
    .on('error', () => {})
    .on('data', decoder(obey))
    .unref();
}
