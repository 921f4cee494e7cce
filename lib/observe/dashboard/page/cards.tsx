import type { VNode } from 'preact';
import type { Holdings, LeaseLoss, Paged, PopulatorCard, Problem } from '../protocol.js';
import { counted, number, timeOfDay } from './format.js';
import { Bar, ChildName, Countdown, Pager, Section, Since } from './widgets.js';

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
  const { passErrorSince, leaseLoss, listed } = card;
  const notes = [kind, supervisor && `fills ${supervisor}`, card.isStationary && 'stationary'];
  return (
    <article>
      <header>
        <h3>{label}</h3>
        <span class="note">{notes.filter(Boolean).join(' · ')}</span>
      </header>
      <div class={`gauge ${running + finished < wanted ? 'short' : 'full'}`}>
        <span>
          <b>{number(running)}</b> {card.hasShards && 'shards '}running of <b>{number(wanted)}</b> wanted
          {holdings && ' here'}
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
      {leaseLoss && <Loss loss={leaseLoss} />}
      {passError && (
        <p class="fault">
          The last pass failed: {passError} <Since time={passErrorSince} />
        </p>
      )}
      <ul>
        {problems.items.map((problem, index) => (
          <Entry key={index} problem={problem} />
        ))}
      </ul>
      <Pager paging={problems.paging} />
      {holdings && <Hosts holdings={holdings} listed={listed} />}
    </article>
  );
}

function Loss({ loss: { lasts, time, reason } }: { loss: LeaseLoss }): VNode {
  if (!lasts) return <p class="note">It lost its lease at {timeOfDay(time)}, and has a new one.</p>;
  return (
    <p class="fault">
      <b>No lease</b> <Since time={time} />. {reason}
    </p>
  );
}

function Entry({ problem: { key, name, state, reason, since, retryIn } }: { problem: Problem }): VNode {
  return (
    <li class="problem">
      <div>
        <span class={`status ${state}`}>{state}</span>
        <ChildName childKey={key} label={name} />
        <Since time={since} />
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

function Hosts({
  holdings: { hosts, moreHosts, error },
  listed,
}: {
  holdings: Holdings;
  listed: number;
}): VNode {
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
      {hosts.length > 0 && moreHosts === 0 && total < listed && (
        <p class="alarm">
          No host holds {number(listed - total)} of the {number(listed)} listed.
        </p>
      )}
      {moreHosts > 0 && <p class="note">and {counted(moreHosts, 'more host')}</p>}
    </div>
  );
}
