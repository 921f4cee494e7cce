import { rmSync } from 'node:fs';
import { type Handover, hasSocketPart } from '../protocol.js';
import { stopPassingOn } from './pass-to-children.js';

/** Gives the process a `process.send` that tells the parent of the message. A true channel would end at npm. */
export function offerSend(handover: Handover): void {
  const { ready } = handover;
  const send = process.send?.bind(process) as ((...args: unknown[]) => boolean) | undefined;
  // If there is an IPC channel, messages are for the program that forked this process. `node --watch` ignores them.
  if (ready === undefined || (send !== undefined && !process.env.WATCH_REPORT_DEPENDENCIES)) return;
  process.send = (message: unknown, ...rest: unknown[]): boolean => {
    if (message === ready.message) {
      rmSync(ready.file, { force: true });
      if (!hasSocketPart(handover)) stopPassingOn(handover);
    }
    if (send !== undefined) return send(message, ...rest);
    const callback = rest.find((each) => typeof each === 'function');
    if (callback !== undefined) process.nextTick(callback, null);
    return true;
  };
}
