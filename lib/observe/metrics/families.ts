// Every metric, by name. docs/monitoring.md lists the same.
import type { Counters, Row } from '../census/counters.js';
import type { JobTally } from '../census/job-tally.js';
import type { EntryTally } from '../census/populators.js';
import { type Family, type Labels, type Sample, samplesOf } from './exposition.js';
import { ChildTally, Reading } from './reading.js';

/** The samples of one label. */
type Figure<Subject> = (subject: Subject) => number | Sample[];

export function familiesOf(counters: Counters): Family[] {
  const reading = new Reading(counters);
  const families = [
    family('up', 'gauge', 'Whether the supervisor is running.', Number(counters.root.phase === 'running')),
    ...ofChildren(counters, reading),
    ...ofJobs(counters),
    ...ofPopulators(counters, reading),
    ...ofClusters(reading),
  ];
  return families.filter(({ samples }) => samples.length > 0);
}

function ofChildren({ rows }: Counters, { children }: Reading): Family[] {
  const each = (figure: Figure<Row>): Sample[] => byLabel('supervisor', rows, figure);
  const tallyOf = (row: Row): ChildTally => children.get(row) ?? new ChildTally();
  const statuses = each((row) => byKey('status', tallyOf(row).statuses));
  const [down, restarts, crashes] = [
    each((row) => tallyOf(row).down),
    each((row) => row.restarts),
    each((row) => row.crashes),
  ];
  return [
    family('children', 'gauge', 'Children by status.', statuses),
    family('children_down', 'gauge', 'Permanent children that should be up and are not.', down),
    family('restarts_total', 'counter', 'Restarts by a supervisor.', restarts),
    family('crashes_total', 'counter', 'Lives that crashed, were killed or gave up.', crashes),
  ];
}

function ofJobs({ rows }: Counters): Family[] {
  const each = (figure: Figure<JobTally>): Sample[] =>
    byLabel('supervisor', rows, ({ jobs }) => (jobs === undefined ? [] : figure(jobs)));
  const inHand = each(({ living }) =>
    byKey('status', {
      running: sum(living, ({ busy }) => busy),
      queued: sum(living, ({ jobs }) => jobs.queued),
    }),
  );
  const [outcomes, waits, runs] = [
    each((jobs) => (jobs.hasCounts ? byKey('outcome', jobs.outcomes) : [])),
    each((jobs) => samplesOf(jobs.waits)),
    each((jobs) => samplesOf(jobs.runs)),
  ];
  return [
    family('jobs', 'gauge', 'Jobs and tasks that are running or queued.', inHand),
    family('jobs_total', 'counter', 'Jobs and tasks that have ended, by outcome.', outcomes),
    family('job_wait_seconds', 'histogram', 'How long jobs waited before they began.', waits),
    family('job_run_seconds', 'histogram', 'How long jobs ran.', runs),
  ];
}

function ofPopulators(
  { passSeconds, failedPasses, failedEntries }: Counters,
  { entries }: Reading,
): Family[] {
  const each = (figure: Figure<EntryTally>): Sample[] => byLabel('populator', entries, figure);
  const [states, down, outdated] = [
    each((tally) => byKey('state', tally.states)),
    each((tally) => tally.down),
    each((tally) => tally.outdated),
  ];
  return [
    family('entries', 'gauge', 'Entries of the list, by state.', states),
    family('entries_down', 'gauge', 'Entries that should be up and are not.', down),
    family('entries_outdated', 'gauge', 'Entries that have yet to be replaced.', outdated),
    family('pass_duration_seconds', 'histogram', 'How long passes took.', samplesOf(passSeconds)),
    family('failed_passes_total', 'counter', 'Passes that were refused or cut short.', failedPasses),
    family('failed_entries_total', 'counter', 'Entries that a pass did not apply.', failedEntries),
  ];
}

function ofClusters({ clusters }: Reading): Family[] {
  // One process may be two hosts of a cluster, and a series must not come twice.
  const byName = new Map<string, { hasLease: boolean; names: number }>();
  for (const { identity, hasLease, namesHeld } of clusters) {
    const other = byName.get(identity.cluster) ?? { hasLease, names: 0 };
    byName.set(identity.cluster, { hasLease: hasLease && other.hasLease, names: namesHeld + other.names });
  }
  const [leases, names] = [
    byLabel('cluster', byName, ({ hasLease }) => Number(hasLease)),
    byLabel('cluster', byName, ({ names }) => names),
  ];
  return [
    family('lease_held', 'gauge', 'Whether this host has its lease.', leases),
    family('names_held', 'gauge', 'Names that this host holds.', names),
  ];
}

function family(name: string, type: Family['type'], help: string, samples: Sample[] | number): Family {
  return { name: `populator_${name}`, type, help, samples: labelled({}, samples) };
}

function byLabel<Subject>(
  name: string,
  subjects: ReadonlyMap<string, Subject>,
  figure: Figure<Subject>,
): Sample[] {
  return [...subjects].flatMap(([label, subject]) => labelled({ [name]: label }, figure(subject)));
}

function byKey(name: string, counts: Readonly<Record<string, number>>): Sample[] {
  return byLabel(name, new Map(Object.entries(counts)), (count) => count);
}

function labelled(labels: Labels, samples: Sample[] | number): Sample[] {
  if (typeof samples === 'number') return [{ labels, value: samples }];
  return samples.map((sample) => ({ ...sample, labels: { ...labels, ...sample.labels } }));
}

function sum<Item>(items: Iterable<Item>, figure: (item: Item) => number): number {
  return [...items].reduce((total, item) => total + figure(item), 0);
}
