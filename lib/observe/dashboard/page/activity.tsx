import type { VNode } from 'preact';
import { CHART_SECONDS, type Snapshot, type TimelineItem } from '../protocol.js';
import { number, timeOfDay } from './format.js';
import { ChildName, Section } from './widgets.js';

const HEIGHT = 20;

/** A strip of bars for each kind of event, each on its own scale, as one pass may stand beside 10,000 crashes. */
export function Chart({ rates, totals }: Pick<Snapshot, 'rates' | 'totals'>): VNode {
  return (
    <section class="box chart" aria-label="Rates">
      {(['crashes', 'restarts', 'passes'] as const).map((what) => {
        const peak = Math.max(...rates[what]);
        const bars = rates[what].map((count, second) =>
          count === 0
            ? ''
            : `M${second + 0.5} ${HEIGHT}v${-Math.max(2, (HEIGHT * count) / Math.max(peak, 2))}`,
        );
        return (
          <div class={what} key={what}>
            <span>
              <b>{number(totals[what])}</b> {what}
            </span>
            <svg
              viewBox={`0 0 ${CHART_SECONDS} ${HEIGHT}`}
              preserveAspectRatio="none"
              role="img"
              aria-label={`${what} in each second`}
            >
              <path d={bars.join('')} />
            </svg>
            <span class="note">peak {number(peak)}/s</span>
          </div>
        );
      })}
      <div class="axis note">
        <span />
        <span>
          <span>{CHART_SECONDS / 60} minutes ago</span>
          <span>now</span>
        </span>
      </div>
    </section>
  );
}

export function Timeline({ items }: { items: TimelineItem[] }): VNode {
  return (
    <Section title="Timeline" class="timeline">
      {items.length === 0 && <p class="note">No crash, restart or change to show.</p>}
      <ol tabIndex={0} aria-label="Events">
        {items.map(({ serial, kind, time, key, label, text, names, count, since }) => (
          <li key={serial} class={kind}>
            <time>{timeOfDay(time)}</time>
            <span class="dot" />
            <p>
              {label !== undefined && <ChildName childKey={key} label={label} />}
              {kind === 'failedPass' && ' failed a pass:'} <bdi>{text}</bdi>
              {names && <bdi class="note"> ({names})</bdi>}
              {count > 1 && (
                <span class="note">
                  {' '}
                  ×{number(count)} since {timeOfDay(since)}
                </span>
              )}
            </p>
          </li>
        ))}
      </ol>
    </Section>
  );
}
