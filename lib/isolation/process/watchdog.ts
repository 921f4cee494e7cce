// A host that gets SIGKILL runs no more code, and a child in a busy loop notices nothing. So a third party
// holds a pipe from the host, hears which process groups there are, and kills them when the pipe closes.
import type { Socket } from 'node:net';
import { doNothing } from '../../core/promises.js';
import { now, Timer } from '../../core/time/clock.js';
import { messageOf } from '../../text/describe.js';
import { hasProcessTable } from './process-table.js';

// A shell is up at once, takes next to no memory, and outlives a kill of every `node`.
// Its variables are the set of groups. The pattern needs the digit, as bash lists this script among them.
// The last loop finds the other groups of their sessions: $3 is a process's group, and $4 its session.
const SCRIPT = `trap '' HUP INT QUIT TERM
while read -r change id; do
  if [ "$change" = add ]; then export "group_$id=1"; else unset "group_$id"; fi
done
for entry in $(set); do
  case $entry in group_[1-9]*) entry=\${entry%%=*}; mode=$1; kill -s KILL -- "-\${entry#group_}";; esac
done
[ "$mode" = sessions ] || exit 0
for file in /proc/[1-9]*/stat; do
  read -r stat < "$file" || continue
  set -f -- \${stat##*) }
  case $3$4 in ''|*[!0-9]*) continue;; esac
  if [ "$3" -gt 1 ] && eval "[ \\"\\$group_$4\\" ]"; then kill -s KILL -- "-$3"; fi
done`;

const RETRY_MS = 1000;
const LINGER_MS = 20;

const groups = new Set<number>();
let pipe: Socket | undefined;
let dismissal: Timer | undefined;
let hasWarned = false;
let replacedAt = -Infinity;

/** Calls `spawn`, and has the group that the new process leads killed if the host dies. */
export function guarded<Child extends { readonly pid?: number }>(spawn: () => Child): Child {
  // First, so that the new process is unguarded for as short a time as can be.
  if (pipe === undefined) startWatchdog();
  try {
    const child = spawn();
    if (child.pid !== undefined) {
      groups.add(child.pid);
      pipe?.write(`add ${child.pid}\n`);
    }
    return child;
  } finally {
    dismissIfIdle();
  }
}

/** The group is empty, and its id may soon belong to an unrelated process. */
export function unguard(id: number): void {
  if (groups.delete(id)) pipe?.write(`drop ${id}\n`);
  dismissIfIdle();
}

/** Not at once, or each restart of a lone child would cost a second process. */
function dismissIfIdle(): void {
  dismissal?.cancel();
  if (groups.size > 0) return;
  dismissal = new Timer(LINGER_MS, () => {
    pipe?.end();
    pipe = undefined;
  }).unref();
}

function startWatchdog(): void {
  // There libuv puts each child in a job object, which ends with the host.
  if (process.platform === 'win32') return;
  try {
    const watchdog = process
      .getBuiltinModule('node:child_process')
      .spawn('/bin/sh', ['-c', SCRIPT, 'populator-watchdog', hasProcessTable() ? 'sessions' : 'groups'], {
        detached: true,
        stdio: ['pipe', 'ignore', 'ignore'],
        cwd: '/',
        env: {},
      })
      .on('error', onFailure);
    if (watchdog.pid === undefined) return;

    const own = (pipe = watchdog.stdin as Socket);
    own.on('error', doNothing).unref();
    for (const id of groups) own.write(`add ${id}\n`);
    watchdog.unref();
    watchdog.on('exit', (_, signal) => {
      if (pipe !== own) return;
      pipe = undefined;
      if (signal === null) onFailure('it exited');
      else replaceWatchdog();
    });
  } catch (error) {
    onFailure(error);
  }
}

function onFailure(error: unknown): void {
  if (groups.size === 0) return;
  if (!hasWarned) {
    process.emitWarning(
      `Populator has no watchdog, so children may outlive this process: ${messageOf(error)}`,
    );
  }
  hasWarned = true;
  if ((error as NodeJS.ErrnoException).code !== 'ENOENT') replaceWatchdog();
}

/** At once, unless the last replacement was only just made. */
function replaceWatchdog(): void {
  const delay = Math.max(0, replacedAt + RETRY_MS - now());
  replacedAt = now() + delay;
  new Timer(delay, () => {
    if (pipe === undefined && groups.size > 0) startWatchdog();
  }).unref();
}
