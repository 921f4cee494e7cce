import { render, type VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { LONGEST_SEARCH, type Snapshot } from '../protocol.js';
import { Chart, Timeline } from './activity.js';
import { Pools, Populators } from './cards.js';
import { type Connection, useConnection } from './connection.js';
import { ControlsContext, useControls, useNewControls } from './controls.js';
import { number, timeOfDay } from './format.js';
import { Panel } from './panel.js';
import { Tree } from './tree.js';
import { ConnectionContext } from './widgets.js';

function App(): VNode {
  const controls = useNewControls();
  const connection = useConnection(controls.view);
  const { snapshot, fault } = connection;
  const root = snapshot?.tree.label;
  useEffect(() => void (root && (document.title = `${root} · Populator`)), [root]);
  return (
    <ControlsContext.Provider value={controls}>
      <ConnectionContext.Provider value={connection}>
        <Masthead connection={connection} />
        {snapshot && <Sections snapshot={snapshot} isStale={fault !== undefined} />}
      </ConnectionContext.Provider>
    </ControlsContext.Provider>
  );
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
          placeholder="Search by name"
          aria-label="Search by name"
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
        <Tree root={snapshot.tree} matches={snapshot.matches} />
      </div>
      <div class="column">
        <Chart rates={snapshot.rates} totals={totals} />
        <Populators cards={populators} />
        <Pools cards={snapshot.pools} />
        <Timeline items={snapshot.timeline} />
      </div>
      {panel && view.selected !== undefined && <Panel panel={panel} />}
    </main>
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
