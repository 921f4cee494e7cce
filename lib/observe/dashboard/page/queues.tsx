import type { VNode } from 'preact';
import { showDuration } from '../../../text/duration.js';
import type { Leader, Paged, PoolCard, Snapshot } from '../protocol.js';
import { number } from './format.js';
import { Bar, ChildName, Pager, Section } from './widgets.js';

export function Pools({ cards }: { cards: Paged<PoolCard> }): VNode | null {
  if (cards.items.length === 0) return null;
  return (
    <Section title="Queues" class="cards">
      {cards.items.map((card, index) => (
        <Pool key={index} card={card} />
      ))}
      <Pager paging={cards.paging} />
    </Section>
  );
}

function Pool({ card }: { card: PoolCard }): VNode {
  const { key, label, kind, size, busy, queued, nextHasWaited = 0, outcomes, lately, trouble } = card;
  const { ok, failed, timeout, refused } = outcomes;
  const lastMinute = [
    `${number(lately.ok)} ok`,
    `${number(lately.failed)} not ok`,
    lately.wait !== undefined && `mean wait ${showDuration(lately.wait)}`,
    lately.run !== undefined && `mean run ${showDuration(lately.run)}`,
  ];
  return (
    <article>
      <header>
        <h3>
          <ChildName childKey={key} label={label} />
        </h3>
        <span class="note">{kind}</span>
      </header>
      <div class="gauge">
        <span>
          <b>{number(queued)}</b> queued, <b>{number(busy)}</b>
          {size !== undefined && ` of ${number(size)}`} busy
          {nextHasWaited >= 1000 && `; the next has waited ${showDuration(nextHasWaited)}`}
        </span>
        {size !== undefined && <Bar value={busy} max={size} label="Busy" />}
      </div>
      <p class="note">Last minute: {lastMinute.filter(Boolean).join(', ')}</p>
      <p class="note">
        In all: {number(ok)} ok, {number(failed)} failed, {number(timeout)} timed out, {number(refused)}{' '}
        refused
      </p>
      {trouble && <p class="fault">{trouble}</p>}
    </article>
  );
}

/** The children that are furthest behind, wherever they are in the tree. */
export function Busiest({ leaders: { mailbox, busyFor } }: Pick<Snapshot, 'leaders'>): VNode | null {
  if (mailbox.length + busyFor.length === 0) return null;
  return (
    <Section title="Busiest" class="busiest">
      <Ranking title="Longest mailbox" leaders={mailbox} show={number} />
      <Ranking title="Longest at one message" leaders={busyFor} show={showDuration} />
    </Section>
  );
}

function Ranking(props: { title: string; leaders: Leader[]; show: (figure: number) => string }): VNode {
  return (
    <div>
      <h3>{props.title}</h3>
      {props.leaders.length === 0 && <p class="note">None.</p>}
      <ol>
        {props.leaders.map(({ key, label, figure }) => (
          <li key={key}>
            <ChildName childKey={key} label={label} /> <span class="figure">{props.show(figure)}</span>
          </li>
        ))}
      </ol>
    </div>
  );
}
