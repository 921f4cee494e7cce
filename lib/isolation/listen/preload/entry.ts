// Preloaded through NODE_OPTIONS into each Node process of a child that has `listen`.
import { fstatSync, writeSync } from 'node:fs';
import { encode, type Handover, VARIABLE } from '../protocol.js';
import { passToChildren } from './pass-to-children.js';
import { redirectListen } from './redirect-listen.js';

function isInherited({ fd, inode }: Handover): boolean {
  try {
    const stats = fstatSync(fd);
    return stats.isSocket() && stats.ino === inode;
  } catch {
    return false;
  }
}

const text = process.env[VARIABLE];
if (text !== undefined) {
  const handover = JSON.parse(text) as Handover;
  const hasSocket = isInherited(handover);
  redirectListen(handover, hasSocket);
  if (hasSocket) {
    passToChildren(handover);
    try {
      writeSync(handover.fd + 1, encode(['loaded']));
    } catch {
      // It only spares the server some probes.
    }
  }
}
