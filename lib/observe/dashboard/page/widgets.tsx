// The small parts that several sections use.
import { type ComponentChildren, createContext, type VNode } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import { showDuration } from '../../../text/duration.js';
import type { ChildRow, Paging } from '../protocol.js';
import type { Connection } from './connection.js';
import { useControls } from './controls.js';
import { number, timeOfDay } from './format.js';

const TICK_MS = 100;

export const ConnectionContext = createContext<Connection>({ receivedAt: 0 });

/** Counts down between snapshots too, and stands still while the connection is lost. */
export function Countdown({ ms }: { ms: number }): VNode {
  const { receivedAt, fault } = useContext(ConnectionContext);
  const [time, setTime] = useState(0);
  useEffect(() => {
    if (fault !== undefined) return;
    const timer = setInterval(() => setTime(Date.now()), TICK_MS);
    return () => clearInterval(timer);
  }, [fault]);
  const left = Math.max(0, ms - Math.max(0, time - receivedAt));
  return <>{left < 10_000 ? `${(left / 1000).toFixed(1)}s` : showDuration(left)}</>;
}

/** As `since 14:02:11 (3m 5s)`. */
export function Since({ time }: { time: number | undefined }): VNode | null {
  const { snapshot } = useContext(ConnectionContext);
  if (time === undefined) return null;
  const ms = snapshot!.time - time;
  return (
    <span class="since">
      since {timeOfDay(time)} ({ms < 1000 ? '0s' : showDuration(ms)})
    </span>
  );
}

export function Status({ row: { status, restartIn } }: { row: ChildRow }): VNode {
  return (
    <span class={`status ${status}`}>
      {status}
      {restartIn !== undefined && (
        <>
          {' in '}
          <Countdown ms={restartIn} />
        </>
      )}
    </span>
  );
}

/** A name that opens the child's panel, if it has a key. */
export function ChildName({ childKey, label }: { childKey: string | undefined; label: string }): VNode {
  const { select } = useControls();
  if (childKey === undefined) return <span class="name">{label}</span>;
  return (
    <button class="name" title={label} onClick={() => select(childKey)}>
      {label}
    </button>
  );
}

export function Bar({ value, max, label }: { value: number; max: number; label: string }): VNode {
  return <progress value={value} max={Math.max(1, max)} aria-label={label} />;
}

export function Pager({ paging: { key, page, size, total } }: { paging: Paging }): VNode | null {
  const { turnTo } = useControls();
  if (total <= size) return null;
  const last = Math.ceil(total / size) - 1;
  const button = (to: number, label: string, sign: string): VNode => {
    // `disabled` would take the focus from a button when it reaches the last page.
    const isOff = to === page || to < 0 || to > last;
    return (
      <button aria-label={label} aria-disabled={isOff} onClick={() => isOff || turnTo(key, to)}>
        {sign}
      </button>
    );
  };
  return (
    <div class="pager">
      {button(0, 'First page', '«')}
      {button(page - 1, 'Previous page', '‹')}
      {button(page + 1, 'Next page', '›')}
      {button(last, 'Last page', '»')}
      <span>
        {number(page * size + 1)}–{number(Math.min(total, (page + 1) * size))} of {number(total)}
      </span>
    </div>
  );
}

export function Section(props: { title: string; class: string; children: ComponentChildren }): VNode {
  return (
    <section class={`box ${props.class}`} aria-label={props.title}>
      <h2>{props.title}</h2>
      {props.children}
    </section>
  );
}
