// The commands that do one thing and end.
import { once } from 'node:events';
import { stripVTControlCharacters } from 'node:util';
import { formatTree } from '../index.js';
import type { Options } from './arguments.js';
import { ask } from './control/client.js';
import type { CopyStatus, Status } from './control/protocol.js';
import { locate, realPath } from './file/place.js';
import { readCopies } from './file/worker-file.js';
import { type Entry, GREEN, LogFormat, paint, RED, YELLOW } from './output/log-format.js';
import { usageTable } from './output/usage-table.js';
import { counted, printable } from './output/words.js';

const COLOUR_OF_SIGN = { '+': GREEN, '~': YELLOW, '-': RED };

export async function check(file: string): Promise<void> {
  const copies = await readCopies(file, { warn: (text) => console.error(printable(text)) });
  console.log(`${file} is valid: ${counted(copies.length, 'worker')} to run.`);
}

export async function status(file: string, isJson: boolean): Promise<void> {
  const snapshot = await ask(file, 'status', {});
  if (isJson) return console.log(JSON.stringify(snapshot));
  const { children = [] } = snapshot;
  console.log(formatTree({ ...snapshot, children: children.map(withoutLastLines) }));
  const table = usageTable(children);
  if (table !== undefined) console.log(`\n${table}`);
  for (const block of lastLinesOf(children)) console.log(`\n${printable(block)}`);
  if (snapshot.cluster) console.log(`\n${printable(describeCluster(snapshot.cluster))}`);
  if (snapshot.problems.length > 0) console.log(`\n${paint(RED, printable(snapshot.problems.join('\n')))}`);
}

function withoutLastLines({ lastExit, ...copy }: CopyStatus): CopyStatus {
  return { ...copy, lastExit: lastExit && { ...lastExit, error: lastExit.error?.split('\n', 1)[0] } };
}

/** What follows the first line of an error is most often stderr. Copies that said the same share a block. */
function lastLinesOf(copies: CopyStatus[]): string[] {
  const idsByText = new Map<string, string[]>();
  for (const { id, lastExit } of copies) {
    const text = /\n[^]+/.exec(lastExit?.error ?? '')?.[0].replaceAll('\n', '\n  ');
    if (text !== undefined && !idsByText.get(text)?.push(id)) idsByText.set(text, [id]);
  }
  return Array.from(idsByText, ([text, ids]) => `At the last exit of ${ids.join(', ')}:${text}`);
}

function describeCluster({ name, host, holders }: NonNullable<Status['cluster']>): string {
  const namesByHost = new Map<string, string[]>([[host, []]]);
  for (const holder of holders) {
    if (!namesByHost.get(holder.host)?.push(holder.name)) namesByHost.set(holder.host, [holder.name]);
  }
  const lines = [...namesByHost].map(([each, names], index) => {
    const branch = index === namesByHost.size - 1 ? '└─' : '├─';
    return `${branch} ${each}${each === host ? ' (this host)' : ''}  ${names.join(', ') || 'nothing'}`;
  });
  return [`cluster ${name}`, ...lines].join('\n');
}

export async function logs(file: string, name: string | undefined, options: Options): Promise<void> {
  const format = new LogFormat(options);
  // A reader that has left, as `head` does, must end a follower too.
  process.stdout.on('error', () => process.exit());
  const print = (entry: Entry): Promise<unknown> | void => {
    if (entry.name !== undefined) format.makeRoomFor(entry.name);
    const shown =
      'line' in entry && !options.json
        ? { ...entry, line: printable(stripVTControlCharacters(entry.line)) }
        : entry;
    if (!process.stdout.write(`${format.linesOf(shown).join('\n')}\n`)) return once(process.stdout, 'drain');
  };
  await ask(file, 'logs', { name, follow: options.follow }, print);
}

export async function plan(file: string, otherFile: string | undefined): Promise<void> {
  const { lease, port, file: running = file } = await ask(file, 'limits', {});
  // A shell may still be in the release before the one that the instance follows.
  const current = realPath(locate(file).path) === realPath(running) ? file : running;
  const copies = await readCopies(otherFile ?? current, { lease, port, home: locate(current) });
  const { steps, unchanged } = await ask(file, 'plan', { copies });
  for (const { sign, name, settings, deferred } of steps) {
    const why = settings ? `  ${printable(settings.join(', '))}` : '';
    console.log(paint(COLOUR_OF_SIGN[sign], `${sign} ${name}`) + why + (deferred ? '  (deferred)' : ''));
  }
  if (steps.length === 0) return console.log('No changes.');
  const [start, replace, stop] = ['+', '~', '-'].map((sign) => steps.filter((s) => s.sign === sign).length);
  console.log(`${start} to start, ${replace} to replace, ${stop} to stop, ${unchanged} unchanged.`);
  const reasons = new Set(steps.flatMap(({ deferred }) => deferred ?? []));
  if (reasons.size > 0) console.log(`\n${printable([...reasons].join('\n'))}`);
}

export async function restart(file: string, names: string[]): Promise<void> {
  const name = names.length > 1 ? names : names[0];
  const { restarted } = await ask(file, 'restart', { name }, (text) => console.log(printable(text)));
  console.log(`Restarted ${counted(restarted, 'worker')}.`);
}

export async function stop(file: string): Promise<void> {
  await ask(file, 'stop', {});
  console.log(`Stopped ${file}.`);
}
