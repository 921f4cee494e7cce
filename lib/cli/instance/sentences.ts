// What the command says about one copy. Each sentence passes a worker's own words through `quote`.
import { type EntryDetails, type ErrorCode, PopulatorError, type ReplaceEvent } from '../../index.js';
import { messageOf } from '../../text/describe.js';
import { changedSettings } from '../file/changes.js';
import type { Copy } from '../file/worker-file.js';

export type Quote = (workersWords: string, name: string | undefined) => string;
export type Details = EntryDetails<Copy>;

/** These are raised about a worker, and not by it. */
const OWN_CODES: readonly ErrorCode[] = ['EXITED', 'TIMEOUT', 'UNHEALTHY', 'UNSUPPORTED'];

/** Whether an error comes from the code of a thread or fork. A command has only its output and its exit code. */
export function isWorkersError(error: unknown, details: Details | undefined): boolean {
  const isCommand = [details?.listed, details?.current].every(
    (copy) => !(copy?.definition.thread ?? copy?.definition.fork),
  );
  return !isCommand && !(error instanceof PopulatorError && OWN_CODES.includes(error.code));
}

export function causeOf(error: unknown, details: Details | undefined, quote: Quote): string {
  // Our own errors take one line. What follows it is the worker's output.
  const workersPart = isWorkersError(error, details) ? /[^]+/ : /\n[^]+/;
  return messageOf(error).replace(workersPart, (words) => quote(words, details?.name));
}

/** For the log, which has just had a dead command's last lines from the command itself. */
export function briefCauseOf(error: unknown, details: Details | undefined, quote: Quote): string {
  const cause = causeOf(error, details, quote);
  return error instanceof PopulatorError && error.code === 'EXITED' ? cause.split('\n', 1)[0]! : cause;
}

export function failureOf(error: PopulatorError, details: Details, quote: Quote): string {
  if (error.code !== 'START_FAILED')
    return error.cause === undefined ? error.message : quote(error.message, details.name);
  const why = error.cause === undefined ? 'it ended at once.' : causeOf(error.cause, details, quote);
  return `${details.name} ${error.wasReady ? 'did not last' : 'failed to start'}: ${why}`;
}

/** What keeps a copy from being as the file says. A crash does not, as its supervisor sees to that. */
export function problemOf(details: Details, quote: Quote): string | undefined {
  const { name, error, waitingFor, listed } = details;
  if (error !== undefined && error.code !== 'NOT_ALIVE' && error.code !== 'MAX_RESTARTS') {
    // What follows the first line is shown with the copy's last exit.
    const [failure] = failureOf(error, details, quote).split('\n', 1);
    return (changesOf(details) === '' ? '' : `${name} keeps its old version: `) + failure;
  }
  if (waitingFor === undefined || listed === undefined) return undefined;
  if (waitingFor.kind === 'blockedBy') return undefined;
  if (waitingFor.kind === 'resource')
    return `${name} waits for ${waitingFor.name} to leave port ${listed.definition.port ?? listed.definition.listen?.port}.`;
  const until = waitingFor.kind === 'group' ? 'can be replaced' : 'is up again';
  return `The other copies of ${listed.worker} are left as they are until ${waitingFor.name} ${until}.`;
}

export function replacementOf({ phase, error }: ReplaceEvent, details: Details, quote: Quote): string {
  const { name, progress } = details;
  const changes = changesOf(details);
  if (phase === 'begin') {
    const count = progress ? ` (${progress.position} of ${progress.total})` : '';
    return changes ? `Replacing ${name}${count}, for a change in ${changes}` : `Restarting ${name}${count}`;
  }
  if (error === undefined) return `The replacement of ${name} was called off.`;
  const why = error.cause === undefined ? error.message : briefCauseOf(error.cause, details, quote);
  if (changes === '') return `The restart of ${name} failed: ${why}`;
  const old = details.listed?.definition.listen ? 'keeps its old version' : 'is back on its old version';
  return `${name} ${details.hasEnded ? 'stays stopped' : old}, as the new one failed: ${why}`;
}

/** The settings in which the file differs from what the copy runs. */
function changesOf({ current, listed }: Details): string {
  return current && listed ? changedSettings(current.definition, listed.definition).join(', ') : '';
}
