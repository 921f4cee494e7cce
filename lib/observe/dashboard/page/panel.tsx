import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { showBytes } from '../../../text/bytes.js';
import { showDuration } from '../../../text/duration.js';
import type { ChildPanel, ChildRow, ExitInfo } from '../protocol.js';
import { useControls } from './controls.js';
import { number, timeOfDay } from './format.js';
import { Status } from './widgets.js';

export function Panel({ panel: { path, row, exits } }: { panel: ChildPanel }): VNode {
  const { select } = useControls();
  useEffect(() => {
    const onKey = ({ key }: KeyboardEvent): void => void (key === 'Escape' && select(undefined));
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, [select]);
  return (
    <section class="box panel" aria-label="Child">
      <button class="close" aria-label="Close" onClick={() => select(undefined)}>
        ×
      </button>
      <p class="note">{path.slice(0, -1).join(' › ')}</p>
      <h3>{row?.label ?? path.at(-1)}</h3>
      {row ? <Facts row={row} /> : <p class="note">It is not in the tree now.</p>}
      <h2>Last exits</h2>
      {exits.length === 0 && <p class="note">None so far.</p>}
      {exits.map((exit, index) => (
        <Exit key={`${path.join()} ${exit.time ?? index}`} exit={exit} isLatest={index === 0} />
      ))}
    </section>
  );
}

function Facts({ row }: { row: ChildRow }): VNode {
  const { kind, restarts, uptime, mailbox, osPid, memory, queue } = row;
  const facts = {
    Status: <Status row={row} />,
    Kind: kind,
    Restarts: number(restarts),
    Uptime: uptime !== undefined && showDuration(uptime),
    Mailbox: mailbox !== undefined && number(mailbox),
    Busy: queue && number(queue.busy),
    Queued: queue && number(queue.queued),
    Process: osPid,
    Memory: memory !== undefined && showBytes(memory),
  };
  return (
    <dl>
      {Object.entries(facts).map(
        ([term, value]) =>
          value && (
            <div key={term}>
              <dt>{term}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}

function Exit({ exit, isLatest }: { exit: ExitInfo; isLatest: boolean }): VNode {
  const { time, reason, isFailure, message, stack } = exit;
  const summary = (
    <>
      {time !== undefined && <time>{timeOfDay(time)} </time>}
      <b class={isFailure ? 'bad' : ''}>{reason}</b> <bdi>{message}</bdi>
    </>
  );
  if (stack === undefined) return <p class="exit">{summary}</p>;
  return (
    <details class="exit" open={isLatest}>
      <summary>{summary}</summary>
      <pre>{stack}</pre>
    </details>
  );
}
