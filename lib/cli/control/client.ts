import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { codeOf, EXIT, Failure } from '../failure.js';
import { looksLikeFile } from '../file/place.js';
import { allInstances, findInstance } from './instances.js';
import { type Operation, type Operations, type ProgressOf, protocolOf, type Reply } from './protocol.js';

const ANSWER_TIMEOUT_MS = 10_000;

/** Asks the instance that runs a file. The end of that process answers `stop`, and ends `logs`. */
export async function ask<O extends Operation>(
  file: string,
  operation: O,
  request: Operations[O]['request'],
  onProgress?: (progress: ProgressOf<O>) => Promise<unknown> | void,
): Promise<Operations[O]['result']> {
  const instance = await findInstance(file);
  if (instance === undefined) throw new Failure(await whyNotFound(file, operation), EXIT.notRunning);

  const socket = connect(instance.socket);
  const who = `The instance of ${file} (process ${instance.pid})`;
  const silence = new Failure(`${who} gave no answer within ${ANSWER_TIMEOUT_MS / 1000} s.`);
  socket.setTimeout(ANSWER_TIMEOUT_MS, () => socket.destroy(silence));
  socket.write(`${JSON.stringify({ ...request, operation, protocol: protocolOf(operation, request) })}\n`);
  try {
    for await (const line of createInterface(socket)) {
      const reply = replyIn(line);
      socket.setTimeout(0);
      if ('failure' in reply) throw new Failure(reply.failure, reply.exitCode);
      if ('progress' in reply) await onProgress?.(reply.progress as ProgressOf<O>);
      if ('result' in reply && operation !== 'stop') return reply.result as Operations[O]['result'];
    }
  } catch (error) {
    if (!['ECONNRESET', 'ECONNREFUSED', 'EPIPE', 'ENOENT'].includes(String(codeOf(error)))) throw error;
  } finally {
    socket.destroy();
  }
  if (operation === 'stop' || operation === 'logs') return null;
  throw new Failure(`${who} ended before it was done.`);
}

function replyIn(line: string): Reply {
  try {
    return JSON.parse(line) as Reply;
  } catch {
    // The instance has ended in the middle of the line.
    return { accepted: true };
  }
}

async function whyNotFound(file: string, operation: Operation): Promise<string> {
  const running = (await allInstances()).map((instance) => `  ${instance.file} (process ${instance.pid})`);
  const list = running.length === 0 ? [] : ['These files are running:', ...running];
  if (looksLikeFile(file)) return [`${file} is not running.`, ...list].join('\n');
  const advice: Partial<Record<Operation, string>> = {
    restart: `To restart a worker, name its file first: populator restart FILE ${file}`,
    logs: `For the log of a worker, name its file first: populator logs FILE ${file}`,
    stop: 'To stop one worker, set its count to 0.',
  };
  const problem = `There is no worker file ${JSON.stringify(file)}.`;
  return [`${problem} ${advice[operation] ?? 'Name the file, not a worker.'}`, ...list].join('\n');
}
