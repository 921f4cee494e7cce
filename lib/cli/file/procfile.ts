// A Procfile, as foreman reads it: a `name: command` on each line, with `.env` beside it and a PORT for each.
import { MAX_PORT } from './address.js';
import { Location, type Notes } from './location.js';
import { readWorkers, type Worker } from './workers.js';

const ENV_FILE = '.env';
const FIRST_PORT = 5000;
const PORT_STEP = 100;

const ENTRY = /^\s*([\p{L}\p{N}_.-]+)\s*:(.*)$/su;

/** A worker file may have any name, that of a Procfile too. In a true Procfile, a command follows `workers:`. */
export function holdsWorkerFile(text: string): boolean {
  return /^ *(\{|["']?workers["']?\s*:\s*($|[#&]|[[{]\s*($|[\]{}]|["'\w.-]+\s*:)))/m.test(text);
}

/** foreman skips a line that it cannot read. Here that is a fault, or a slip in an edit would stop a worker. */
export function readProcfile(text: string, path: string, notes: Notes): Worker[] {
  const entries = new Map<string, { command: string; line: number }>();
  for (const [index, whole] of text.split('\n').entries()) {
    if (/^\s*(#|$)|^---\s*$/.test(whole)) continue;
    const [, name = '', rest = ''] = ENTRY.exec(whole) ?? [];
    const [command, line, first] = [rest.trim(), index + 1, entries.get(name)];
    const fault = (text: string): void => void notes.faults.push({ line, text });
    if (name === '') fault('expected NAME: COMMAND on one line, as in `web: node server.js`.');
    else if (/^(#|$)/.test(command)) fault(`${name} has no command.`);
    else if (first) fault(`the name ${JSON.stringify(name)} is used twice (first on line ${first.line}).`);
    else entries.set(name, { command, line });
  }
  if (entries.size + notes.faults.length === 0)
    notes.faults.push({ line: 1, text: `it has only comments. ${NEEDS_A_LINE}` });

  const workers = Array.from(entries, ([name, { command }]) => {
    // On Heroku this one runs once for each deploy, most often to migrate.
    return [
      name,
      { command, envFile: ENV_FILE, ...(name === 'release' && { restart: 'transient' }) },
    ] as const;
  });
  const lineOf = (_workers?: unknown, name?: unknown): number | undefined =>
    entries.get(name as string)?.line;
  const top = new Location({ path, lineOf, textOf: () => undefined }, notes);
  return readWorkers({ workers: Object.fromEntries(workers) }, top);
}

export const NEEDS_A_LINE = 'A Procfile needs a line such as `web: node server.js`.';

/** Once `.env` is read. Its PORT, or else the `inherited` one, takes the place of 5000. */
export function assignPorts(workers: Worker[], inherited: string | undefined): void {
  const own = workers[0]?.definition.env!.PORT;
  const [given, origin] = own ? [own, ENV_FILE] : [inherited, 'the environment'];
  const first = given ? Number(/^\s*\d+\s*$/.exec(given)?.[0]) : FIRST_PORT;
  for (const [index, { definition, location }] of workers.entries()) {
    const port = first + index * PORT_STEP;
    if (!(port >= 1 && port <= MAX_PORT)) {
      const rule = `The first line gets ${given ? `the PORT of ${origin}` : FIRST_PORT}, and each further one ${PORT_STEP} more.`;
      return location.fault(`its PORT would not be a number from 1 to ${MAX_PORT}. ${rule}`);
    }
    delete definition.env!.PORT;
    Object.assign(definition, { port, isFromProcfile: true });
  }
}
