// Preloaded through NODE_OPTIONS into each Node process of a child that has `listen` or `ready.message`.
import cluster from 'node:cluster';
import { type Handover, hasSocketPart, VARIABLE } from '../protocol.js';
import { drainWithPrimary } from './cluster-workers.js';
import { isInherited, report } from './parent.js';
import { passToChildren, stopPassingOn } from './pass-to-children.js';
import { offerSend } from './ready-message.js';
import { redirectListen } from './redirect-listen.js';

function load(handover: Handover): void {
  if (cluster.isWorker) {
    // Its primary has the socket, and hears its messages.
    if (hasSocketPart(handover)) drainWithPrimary(handover.address.port);
    return stopPassingOn(handover);
  }
  const hasSocket = hasSocketPart(handover) && isInherited(handover);
  passToChildren(handover, hasSocket);
  offerSend(handover);
  if (hasSocketPart(handover)) redirectListen(handover, hasSocket);
  if (hasSocket) report(handover, ['loaded']);
}

const text = process.env[VARIABLE];
if (text !== undefined) load(JSON.parse(text) as Handover);
