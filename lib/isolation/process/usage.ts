import { clearTimeout, setTimeout } from 'node:timers';
import { crashed } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { aPid, type Pid } from '../../core/child/pid.js';
import { PopulatorError } from '../../core/errors.js';
import { checkValue } from '../../core/validation/rules.js';
import { showBytes } from '../../text/bytes.js';
import { hasProcessTable, textOf } from './process-table.js';
import { membersOfMany } from './sessions.js';

/** What the processes of one child use, together. */
export interface Usage {
  /** Bytes of resident memory. Pages that several of them share count for each. */
  readonly memory: number;
  /** Milliseconds of CPU time since the start. */
  readonly cpuTime: number;
}

const CHECK_MS = 1000;

/** The questions of one turn share one look at the system's processes. */
let batch: { ids: Set<number>; usages: Promise<Map<number, Usage>> } | undefined;

/**
 * Measures a `command` or `fork`, with all that it has started. It gives `undefined` for another kind of child,
 * for one that is not running, and on Windows.
 *
 * @example
 * console.log((await usageOf(pid))?.memory);
 */
export async function usageOf(pid: Pid): Promise<Usage | undefined> {
  checkValue('usageOf', 'the child', pid, aPid);
  const { osPid, alive } = pid;
  if (osPid === undefined || !alive) return undefined;
  if (batch === undefined) {
    const ids = new Set<number>();
    const usages = Promise.resolve().then(() => {
      batch = undefined;
      return hasProcessTable() ? fromProcessTable(ids) : fromPs();
    });
    batch = { ids, usages };
  }
  batch.ids.add(osPid);
  return (await batch.usages).get(osPid);
}

async function fromProcessTable(ids: Set<number>): Promise<Map<number, Usage>> {
  const usages = new Map<number, Usage>();
  await membersOfMany(ids, (id, members) => {
    for (const { pid, cpuTime } of members) {
      add(usages, id, Number(/^VmRSS:\s*(\d+)/m.exec(textOf(pid, 'status'))?.[1] ?? 0), cpuTime * 10);
    }
  });
  return usages;
}

/** @internal By process group, as `ps` does not show sessions everywhere. */
export async function fromPs(): Promise<Map<number, Usage>> {
  const { execFile } = process.getBuiltinModule('node:child_process');
  const table = await new Promise<string>((resolve) => {
    const columns = ['-A', '-o', 'pgid=', '-o', 'rss=', '-o', 'time='];
    execFile('ps', columns, { env: { PATH: '/bin:/usr/bin', LC_ALL: 'C' } }, (_, stdout) => resolve(stdout));
  }).catch(() => '');
  const usages = new Map<number, Usage>();
  for (const [, group, size, days = 0, time] of table.matchAll(/^ *(\d+) +(\d+) +(?:(\d+)-)?([\d:.]+)/gm)) {
    const seconds =
      time!.split(':').reduce((sum, part) => sum * 60 + Number(part), 0) + Number(days) * 86_400;
    add(usages, Number(group), Number(size), Math.round(seconds * 1000));
  }
  return usages;
}

function add(usages: Map<number, Usage>, id: number, kilobytes: number, cpuTime: number): void {
  const sum = usages.get(id) ?? { memory: 0, cpuTime: 0 };
  usages.set(id, { memory: sum.memory + kilobytes * 1024, cpuTime: sum.cpuTime + cpuTime });
}

const limits = new Map<Life, number>();
let timer: NodeJS.Timeout | undefined;

/** @internal Ends the life in order, as a crash, once its processes hold more than `bytes`. */
export function limitMemory(life: Life, bytes: number): void {
  limits.set(life, bytes);
  timer ??= setTimeout(checkLimits, CHECK_MS).unref();
  life.onExit(() => {
    limits.delete(life);
    if (limits.size > 0) return;
    clearTimeout(timer);
    timer = undefined;
  });
}

function checkLimits(): void {
  timer?.refresh();
  for (const [life, limit] of limits) {
    void usageOf(life.pid).then((usage) => {
      if (usage === undefined || usage.memory <= limit || !life.isOpen) return;
      const message = `It held ${showBytes(usage.memory)}, more than its maxMemory of ${showBytes(limit)}.`;
      life.end(crashed(new PopulatorError('UNHEALTHY', message, { id: life.owner.id })));
    });
  }
}
