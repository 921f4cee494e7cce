import { render, type VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { LONGEST_SEARCH, type Snapshot } from '../protocol.js';
import { Chart, Timeline } from './activity.js';
import { Populators } from './cards.js';
import { type Connection, useConnection } from './connection.js';
import { ControlsContext, useControls, useNewControls } from './controls.js';
import { number, timeOfDay } from './format.js';
import { Panel } from './panel.js';
import { Busiest, Pools } from './queues.js';
import { Tree } from './tree.js';
import { ConnectionContext } from './widgets.js';

function App(): VNode {
  const controls = useNewControls();
  const connection = useConnection(controls.view);
  const { snapshot, fault } = connection;
  const title =
    snapshot &&
    [fault ? 'offline' : alarmOf(snapshot), snapshot.tree.label, 'Populator'].filter(Boolean).join(' · ');
  useEffect(() => void (title && (document.title = title)), [title]);
  return (
    <ControlsContext.Provider value={controls}>
      <ConnectionContext.Provider value={connection}>
        <Masthead connection={connection} />
        {snapshot && <Sections snapshot={snapshot} isStale={fault !== undefined} />}
      </ConnectionContext.Provider>
    </ControlsContext.Provider>
  );
}

function alarmOf({ totals, unready }: Snapshot): string | false {
  return totals.troubled > 0 ? `${number(totals.troubled)} in trouble` : unready.count > 0 && 'not ready';
}

function Masthead({ connection: { snapshot, fault, receivedAt } }: { connection: Connection }): VNode {
  const { search } = useControls();
  const [tone, word] = fault
    ? ['failed', 'offline']
    : snapshot
      ? ['running', 'live']
      : ['starting', 'connecting'];
  return (
    <header class="masthead">
      <div>
        <h1>Populator</h1>
        <span class={`status ${tone}`} role="status">
          {word}
        </span>
        <input
          type="search"
          placeholder="Search names and errors"
          aria-label="Search names and errors"
          maxLength={LONGEST_SEARCH}
          onInput={({ currentTarget }) => search(currentTarget.value)}
        />
      </div>
      {fault && (
        <p role="alert">
          <b>Connection lost.</b> {fault} Reconnecting…
          {snapshot && ` What you see is from ${timeOfDay(receivedAt)}.`}
        </p>
      )}
    </header>
  );
}

function Sections({ snapshot, isStale }: { snapshot: Snapshot; isStale: boolean }): VNode {
  const { view } = useControls();
  const { totals, panel, populators } = snapshot;
  return (
    <main class={isStale ? 'stale' : ''}>
      <div class="column">
        <section class="totals" aria-label="Totals">
          <Total label="children" value={totals.children} />
          <Total label="running" value={totals.running} />
          <Total label="in trouble" value={totals.troubled} isBad />
          {populators.paging.total > 0 && <Total label="failed entries" value={totals.failedEntries} isBad />}
        </section>
        <Unready unready={snapshot.unready} />
        <Tree root={snapshot.tree} matches={snapshot.matches} />
      </div>
      <div class="column">
        <Chart rates={snapshot.rates} totals={totals} />
        <Populators cards={populators} />
        <Pools cards={snapshot.pools} />
        <Busiest leaders={snapshot.leaders} />
        <Timeline items={snapshot.timeline} />
      </div>
      {panel && view.selected !== undefined && <Panel panel={panel} />}
    </main>
  );
}

function Unready({ unready: { reasons, count } }: Pick<Snapshot, 'unready'>): VNode | null {
  if (count === 0) return null;
  return (
    <section class="fault unready" aria-label="Not ready">
      <b>Not ready:</b> {reasons.join(', ')}
      {count > reasons.length && `, and ${number(count - reasons.length)} more`}
    </section>
  );
}

function Total({ label, value, isBad }: { label: string; value: number; isBad?: boolean }): VNode {
  return (
    <p class="box">
      <b class={isBad && value > 0 ? 'bad' : ''}>{number(value)}</b> <span class="note">{label}</span>
    </p>
  );
}

render(<App />, document.getElementById('app')!);
