import type { VNode } from 'preact';
import { showBytes } from '../../../text/bytes.js';
import { showDuration } from '../../../text/duration.js';
import type { TreeRow } from '../protocol.js';
import { useControls } from './controls.js';
import { counted, number } from './format.js';
import { ChildName, Pager, Since, Status } from './widgets.js';

export function Tree({ root, matches }: { root: TreeRow; matches: number | undefined }): VNode {
  return (
    <section class="box tree" aria-label="Tree">
      <div class="row head">
        <h2>Tree{matches !== undefined && `: ${counted(matches, 'match', 'matches')}`}</h2>
        <span>Status</span>
        <span class="figure">Restarts</span>
        <span class="figure minor">Uptime</span>
        <span class="figure minor">Mailbox</span>
        <span class="figure minor">Memory</span>
      </div>
      <ul>
        <Branch row={root} />
      </ul>
    </section>
  );
}

function Branch({ row }: { row: TreeRow }): VNode {
  const { children } = row;
  return (
    <li>
      <Row row={row} />
      {children && (
        <ul>
          {withUniqueKeys(children.items).map(([key, child]) => (
            <Branch key={key} row={child} />
          ))}
          {children.paging.total > children.paging.size && (
            <li>
              <Pager paging={children.paging} />
            </li>
          )}
        </ul>
      )}
    </li>
  );
}

/** While a new version overlaps the old one, both have the same place in the tree. */
function withUniqueKeys(rows: TreeRow[]): [string, TreeRow][] {
  return rows.map((row, index) => [
    rows.findIndex(({ key }) => key === row.key) === index ? row.key : `${row.key}:${index}`,
    row,
  ]);
}

function Row({ row }: { row: TreeRow }): VNode {
  const { view, setOpen } = useControls();
  const { key, label, below, children, trouble, since, restarts, uptime, mailbox, memory } = row;
  const isOpen = children !== undefined;
  return (
    <div class={`row${trouble ? ' troubled' : ''}${key === view.selected ? ' selected' : ''}`}>
      <div class="who">
        {below ? (
          <button
            class="toggle"
            aria-expanded={isOpen}
            aria-label={`Children of ${label}`}
            onClick={() => setOpen(key, !isOpen)}
          />
        ) : (
          <span class={`dot ${row.status}`} />
        )}
        <ChildName childKey={key} label={label} />
        <span class="note">{notesOn(row).join(' · ')}</span>
        {below && below.troubled > 0 && !isOpen && (
          <span class="alarm">{number(below.troubled)} in trouble</span>
        )}
      </div>
      <Status row={row} />
      <span class={`figure${restarts === 0 ? ' nil' : ''}`}>{number(restarts)}</span>
      <span class="figure minor">
        {uptime !== undefined && (uptime < 1000 ? '0s' : showDuration(uptime))}
      </span>
      <span class={`figure minor${mailbox === 0 ? ' nil' : ''}`}>
        {mailbox !== undefined && number(mailbox)}
      </span>
      <span class="figure minor">{memory !== undefined && showBytes(memory)}</span>
      {trouble && (
        <span class="trouble">
          <span title={trouble}>{trouble}</span> <Since time={since} />
        </span>
      )}
    </div>
  );
}

function notesOn({ kind, osPid, queue, below, busyFor = 0 }: TreeRow): string[] {
  return [
    kind,
    osPid !== undefined && `pid ${osPid}`,
    busyFor >= 1000 && `at one message for ${showDuration(busyFor)}`,
    queue ? `${number(queue.queued)} queued` : below && counted(below.total, 'child', 'children'),
  ].filter((note) => typeof note === 'string');
}
