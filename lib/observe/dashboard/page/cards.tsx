import type { VNode } from 'preact';
import type { Holdings, Paged, PoolCard, PopulatorCard, Problem } from '../protocol.js';
import { counted, number } from './format.js';
import { Bar, ChildName, Countdown, Pager, Section } from './widgets.js';

export function Populators({ cards }: { cards: Paged<PopulatorCard> }): VNode | null {
  if (cards.items.length === 0) return null;
  return (
    <Section title="Populators" class="cards">
      {cards.items.map((card) => (
        <Populator key={card.problems.paging.key} card={card} />
      ))}
      <Pager paging={cards.paging} />
    </Section>
  );
}

function Populator({ card }: { card: PopulatorCard }): VNode {
  const { label, kind, supervisor, wanted, running, finished, passError, rollouts, problems, holdings } =
    card;
  const notes = [kind, supervisor && `fills ${supervisor}`, card.isStationary && 'stationary'];
  return (
    <article>
      <header>
        <h3>{label}</h3>
        <span class="note">{notes.filter(Boolean).join(' · ')}</span>
      </header>
      <div class={`gauge ${running + finished < wanted ? 'short' : 'full'}`}>
        <span>
          <b>{number(running)}</b> running of <b>{number(wanted)}</b> wanted{holdings && ' here'}
          {finished > 0 && `, ${number(finished)} finished`}
        </span>
        <Bar value={running + finished} max={wanted} label="Running" />
      </div>
      {rollouts.map(({ name, position, total }) => (
        <div class="gauge" key={name}>
          <span>
            Replacing <bdi>{name}</bdi>, {number(position)} of {number(total)}
          </span>
          <Bar value={position - 0.5} max={total} label="Rollout" />
        </div>
      ))}
      {passError && <p class="fault">The last pass failed: {passError}</p>}
      <ul>
        {problems.items.map((problem, index) => (
          <Entry key={index} problem={problem} />
        ))}
      </ul>
      <Pager paging={problems.paging} />
      {holdings && <Hosts holdings={holdings} />}
    </article>
  );
}

function Entry({ problem: { key, name, state, reason, retryIn } }: { problem: Problem }): VNode {
  return (
    <li class="problem">
      <div>
        <span class={`status ${state}`}>{state}</span>
        <ChildName childKey={key} label={name} />
        {retryIn !== undefined && (
          <span class="note">
            next try in <Countdown ms={retryIn} />
          </span>
        )}
      </div>
      <p>{reason}</p>
    </li>
  );
}

function Hosts({ holdings: { hosts, moreHosts, error } }: { holdings: Holdings }): VNode {
  if (error !== undefined) return <p class="fault">The database did not say who holds what: {error}</p>;
  const total = hosts.reduce((sum, { count }) => sum + count, 0);
  return (
    <div class="hosts">
      {hosts.map(({ host, count, isThisHost }, index) => (
        <div class="gauge" key={index}>
          <span>
            <bdi>{host}</bdi>
            {isThisHost && ' (this host)'} holds <b>{number(count)}</b>
          </span>
          <Bar value={count} max={total} label="Share" />
        </div>
      ))}
      {moreHosts > 0 && <p class="note">and {counted(moreHosts, 'more host')}</p>}
    </div>
  );
}

export function Pools({ cards }: { cards: Paged<PoolCard> }): VNode | null {
  if (cards.items.length === 0) return null;
  return (
    <Section title="Queues" class="cards">
      {cards.items.map(({ label, kind, size, busy, queued }, index) => (
        <article key={index}>
          <header>
            <h3>{label}</h3>
            <span class="note">{kind}</span>
          </header>
          <div class="gauge">
            <span>
              <b>{number(queued)}</b> queued, <b>{number(busy)}</b>
              {size !== undefined && ` of ${number(size)}`} busy
            </span>
            {size !== undefined && <Bar value={busy} max={size} label="Busy" />}
          </div>
        </article>
      ))}
      <Pager paging={cards.paging} />
    </Section>
  );
}
