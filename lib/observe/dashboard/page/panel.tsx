import type { RefObject, VNode } from 'preact';
import { useEffect, useLayoutEffect, useRef } from 'preact/hooks';
import { showBytes } from '../../../text/bytes.js';
import { showDuration } from '../../../text/duration.js';
import type { ChildPanel, ChildRow, ExitInfo } from '../protocol.js';
import { useControls } from './controls.js';
import { number, timeOfDay } from './format.js';
import { Since, Status } from './widgets.js';

export function Panel({ panel: { key, path, row, exits } }: { panel: ChildPanel }): VNode {
  const { select } = useControls();
  const section = useFocus(key);
  useEffect(() => {
    const onKey = (event: KeyboardEvent): void => void (event.key === 'Escape' && select(undefined));
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, [select]);
  return (
    <section class="box panel" aria-label="Child" tabIndex={-1} ref={section}>
      <button class="close" aria-label="Close" onClick={() => select(undefined)}>
        ×
      </button>
      <p class="note">{path.slice(0, -1).join(' › ')}</p>
      <h2 class="title">
        <a href={`#${key}`} title="The link to this child">
          {row?.label ?? path.at(-1) ?? 'An unknown child'}
        </a>
      </h2>
      {row ? <Facts row={row} /> : <p class="note">It is not in the tree now.</p>}
      {row?.trouble && (
        <p class="fault">
          In trouble <Since time={row.since} />: {row.trouble.split('\n', 1)}
        </p>
      )}
      <h3>Last exits</h3>
      {exits.length === 0 && <p class="note">None so far.</p>}
      {exits.map((exit, index) => (
        <Exit key={`${path.join()} ${exit.time ?? index}`} exit={exit} isLatest={index === 0} />
      ))}
    </section>
  );
}

/** Moves the focus to the panel for each child that it shows, and back to where it came from when the panel closes. */
function useFocus(key: string): RefObject<HTMLElement | null> {
  const [section, opener] = [useRef<HTMLElement>(null), useRef<Element>(null)];
  useLayoutEffect(() => {
    if (!section.current!.contains(document.activeElement)) opener.current = document.activeElement;
    section.current!.focus();
  }, [key]);
  useLayoutEffect(() => {
    const panel = section.current!;
    return () => {
      const { activeElement, body } = document;
      if (activeElement !== body && !panel.contains(activeElement)) return;
      // Its row may have gone since, or a link may have opened the panel.
      const isThere = opener.current?.isConnected && opener.current !== body;
      (isThere ? (opener.current as HTMLElement) : document.querySelector('input')!).focus();
    };
  }, []);
  return section;
}

function Facts({ row }: { row: ChildRow }): VNode {
  const { kind, restarts, uptime, mailbox, busyFor, osPid, memory, queue } = row;
  const facts = {
    Status: <Status row={row} />,
    Kind: kind,
    Restarts: number(restarts),
    Uptime: uptime !== undefined && showDuration(uptime),
    Mailbox: mailbox !== undefined && number(mailbox),
    'At one message for': busyFor !== undefined && showDuration(busyFor),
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
      <b class={isFailure ? 'bad' : ''}>{reason}</b> <bdi class="message">{message}</bdi>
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
