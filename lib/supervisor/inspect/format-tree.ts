import { checkValue, isRecord, rule } from '../../core/validation/rules.js';
import { showDuration } from '../../text/duration.js';
import type { TreeNode } from './views.js';

const aSnapshot = rule('what tree() gives', (value) => isRecord(value) && typeof value.id === 'string');

/**
 * Draws a snapshot, one line for each child.
 *
 * @example
 * console.log(formatTree(supervisor.tree()));
 * // app  running, one_for_one, up 2m 5s
 * // └─ mailer  running, up 4s, 1 restart, last exit crashed: no route
 */
export function formatTree(snapshot: TreeNode): string {
  checkValue('formatTree', 'the snapshot', snapshot, aSnapshot);
  const lines: string[] = [];
  const draw = (node: TreeNode, branch: string, indent: string): void => {
    lines.push(branch + printable(describe(node)));
    node.children?.forEach((child, index, all) => {
      const isLast = index === all.length - 1;
      draw(child, indent + (isLast ? '└─ ' : '├─ '), indent + (isLast ? '   ' : '│  '));
    });
  };
  draw(snapshot, '', '');
  return lines.join('\n');
}

function describe({
  id,
  name,
  status,
  strategy,
  osPid,
  uptime,
  restartIn,
  restarts,
  lastExit,
}: TreeNode): string {
  const facts = [
    restartIn === undefined ? status : `${status} in ${showDuration(restartIn)}`,
    strategy,
    osPid !== undefined && `pid ${osPid}`,
    uptime !== undefined && `up ${showDuration(uptime)}`,
    restarts > 0 && `${restarts} restart${restarts === 1 ? '' : 's'}`,
    lastExit && `last exit ${lastExit.reason}${lastExit.error === undefined ? '' : `: ${lastExit.error}`}`,
  ];
  const label = name === undefined || name === id ? id : `${id} (${name})`;
  return `${label}  ${facts.filter(Boolean).join(', ')}`;
}

/** Names and errors are users' text, which must neither break a line nor steer the terminal. */
function printable(text: string): string {
  return text.replace(/[^ -~\u00a0-\uffff]+/g, ' ');
}
