// The commands that do one thing and end.
import { formatTree } from '../index.js';
import { ask } from './control/client.js';
import type { Status } from './control/protocol.js';
import { locate, realPath } from './file/place.js';
import { readCopies } from './file/worker-file.js';
import { GREEN, paint, RED, YELLOW } from './output/log-writer.js';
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
  console.log(formatTree(snapshot));
  const table = usageTable(snapshot.children ?? []);
  if (table !== undefined) console.log(`\n${table}`);
  if (snapshot.cluster) console.log(`\n${printable(describeCluster(snapshot.cluster))}`);
  if (snapshot.problems.length > 0) console.log(`\n${paint(RED, printable(snapshot.problems.join('\n')))}`);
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

export async function plan(file: string, otherFile: string | undefined): Promise<void> {
  const { lease, file: running = file } = await ask(file, 'limits', {});
  // A shell may still be in the release before the one that the instance follows.
  const current = realPath(locate(file).path) === realPath(running) ? file : running;
  const copies = await readCopies(otherFile ?? current, { lease, home: locate(current) });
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

export async function restart(file: string, name: string | undefined): Promise<void> {
  const { restarted } = await ask(file, 'restart', { name }, (text) => console.log(printable(text)));
  console.log(`Restarted ${counted(restarted, 'worker')}.`);
}

export async function stop(file: string): Promise<void> {
  await ask(file, 'stop', {});
  console.log(`Stopped ${file}.`);
}
