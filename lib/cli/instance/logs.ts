// What the instance answers to `populator logs`.
import { Failure } from '../failure.js';
import type { Operations } from '../control/protocol.js';
import type { Client } from '../control/server.js';
import type { Entry } from '../output/log-format.js';
import { counted } from '../output/words.js';
import type { Instance } from './handlers.js';

/** A follower that is further behind loses lines. It must hold up neither the workers nor memory. */
const MOST_UNSENT = 1024 * 1024;

export async function logs(
  { desired, log, reporter }: Instance,
  { name, follow }: Operations['logs']['request'],
  client: Client<Entry>,
): Promise<null> {
  if (name !== undefined && desired.copiesNamed(name).length === 0)
    throw new Failure(desired.whyNoCopies(name, 'show'));
  // A follower also gets the copies that an edit adds.
  const isWanted = (entry: Entry): boolean =>
    name === undefined || entry.name === name || entry.name?.replace(/\.\d+$/, '') === name;
  // A log is of little use without the worker's settings, so only what is plainly a secret is hidden.
  const hide = (text: string): string => reporter.passwords.hideIn(reporter.mask(text, undefined));
  const send = (entry: Entry): void =>
    client.progress(
      'line' in entry ? { ...entry, line: hide(entry.line) } : { ...entry, message: hide(entry.message) },
    );

  // The recent entries are bounded, so they are written at once. Later entries may outrun a follower.
  log.recent.entries().filter(isWanted).forEach(send);
  if (!follow) return null;

  let skipped = 0;
  const mostUnsent = client.unsent + MOST_UNSENT;
  const follower = (entry: Entry): void => {
    if (!isWanted(entry)) return;
    if (skipped === 0 && client.unsent <= mostUnsent) send(entry);
    else if (skipped++ === 0) client.onDrain(tellSkipped);
  };
  const tellSkipped = (): void => {
    const message = `Skipped ${counted(skipped, 'line')}, which came faster than they were read.`;
    skipped = 0;
    send({ time: Date.now(), level: 'error', event: 'lostLines', message });
  };
  log.recent.followers.add(follower);
  await client.gone;
  log.recent.followers.delete(follower);
  return null;
}
