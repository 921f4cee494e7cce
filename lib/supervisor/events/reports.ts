// Tells listeners and the logger what happened to a child, in one shape: which supervisor, which child, what, why.
import { describeExit, type Exit, IGNORED } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import type { PopulatorError } from '../../core/errors.js';
import { show } from '../../text/describe.js';
import type { Child, ChildState } from '../engine/child.js';
import { triesAgain } from '../engine/first-start.js';
import type { ChildEvent } from './events.js';

/** A start that fails in one of these states rejects to a caller, who decides whether it is worth a log line. */
const AWAITED_STARTS: ReadonlySet<ChildState> = new Set([
  'booting',
  'adding',
  'reviving',
  'replacing',
  'overlapping',
]);

function eventFor(child: Child, { pid }: Life): ChildEvent {
  const { parent, id, name, spec } = child;
  return { supervisor: parent.owner.id, id, name, type: spec.kind.type, pid };
}

export function reportStart(child: Child, life: Life): void {
  const { bus } = child.parent;
  if (child.spec.kind.type === 'supervisor') bus.tellSupervisorStart(life);
  if (bus.isHeard('start')) bus.emit('start', eventFor(child, life));
}

export function reportRestart(child: Child, life: Life): void {
  const { bus } = child.parent;
  bus.tellRestart(child);
  if (bus.isHeard('restart')) bus.emit('restart', { ...eventFor(child, life), restarts: child.restarts });
}

export function reportExit(child: Child, life: Life, exit: Exit): void {
  if (exit === IGNORED) return;
  const { bus } = child.parent;
  const { wasReady } = life;
  bus.tellExit(child, exit);
  // A supervisor's list only repeats what its own children have reported.
  const wasAbandoned = exit.abandoned !== undefined && child.spec.kind.type === 'worker';
  if (wasAbandoned) bus.emit('abandon', { ...eventFor(child, life), exit, wasReady });
  if (bus.isHeard('exit')) bus.emit('exit', { ...eventFor(child, life), exit, wasReady });
  if (child.parent.logsExit(child, exit)) logExit(child, life, exit, wasAbandoned);
}

function logExit(child: Child, life: Life, exit: Exit, wasAbandoned: boolean): void {
  if (!life.wasReady && !wasAbandoned && AWAITED_STARTS.has(child.state) && !triesAgain(child, exit)) return;
  if (exit.reason === 'killed' && child.spec.shutdown === 'brutal_kill') return;
  const { log } = child.scope;
  if (!log.admits('error' in exit ? exit.error : exit.reason)) return;

  const fields = { supervisor: child.parent.owner.id, id: child.id, err: exit.error };
  const when = life.wasReady ? '' : ', while starting,';
  const note = wasAbandoned ? ' (abandoned: it was still at work, and may go on in the background)' : '';
  log.write(
    `${show(fields.id)} under ${show(fields.supervisor)}${when} ${describeExit(exit)}${note}`,
    fields,
  );
}

export function reportGiveUp(child: Child, error: PopulatorError): void {
  const event = eventFor(child, child.life!);
  child.parent.bus.emit('giveUp', { ...event, error });
  const { log } = child.scope;
  // The last word of a whole tree is never left to a summary.
  if (child.parent.owner.parent === undefined || log.admits(error)) {
    log.write(error.message, { supervisor: event.supervisor, id: event.id, err: error });
  }
}
