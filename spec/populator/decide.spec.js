import { expect } from 'chai';
import { importSource } from '../support/source.js';

const { decide } = await importSource('populator/rollout/decide.ts');

const NOW = 5000;
const wish = (more) => ({ edit: { stoppedAt: NOW - 400 }, ...more });
const child = (state, backoff = false) => ({ state, spec: { backoff } });
const group = (more) => ({
  group: { size: 10, replacing: 0, down: [], parked: [], hasEvicted: false, ...more },
});
const restart = (isLatest) => ({ restart: { edit: { restart: { isLatest } } } });

const FRESH = { wish: wish() };
const RUNNING = {
  ...FRESH,
  accepted: {},
  child: child('running'),
  isUp: true,
  isCurrent: true,
  hasBeenReady: true,
  hasFallback: true,
};
const CHANGED = { ...RUNNING, isCurrent: false };
const CRASHED = { ...CHANGED, isUp: false, child: child('backing-off', true) };
const MISSING = { ...CHANGED, isUp: false, child: undefined };
const DROPPED = { ...RUNNING, isLeaving: true };
const CALM = { settings: {}, isOwn: true, isWatched: true, hasFreeSlot: true, outlook: 'moving', ...group() };
const CYCLE = { resourceHolder: 'b', holdsResources: true, outlook: 'cycle' };

// prettier-ignore
const table = [
  // What the name is,                       its record,                                        what it sees,                                       and the decision.
  ['as listed',                              RUNNING,                                           {},                                                 undefined],
  ['new',                                    FRESH,                                             {},                                                 'start'],
  ['changed',                                CHANGED,                                           {},                                                 'replace'],
  ['changed, and was never ready',           { ...CRASHED, hasBeenReady: false },               {},                                                 'start'],
  ['dropped',                                DROPPED,                                           {},                                                 'stop'],
  ['dropped, and never started',             { ...FRESH, isLeaving: true },                     {},                                                 undefined],
  ['in backoff',                             { ...CRASHED, isCurrent: true },                   {},                                                 undefined],
  ['kept stopped',                           { ...RUNNING, isUp: false, child: child('stopped') }, {},                                              'revive'],
  ['not back from a failed trial',           { ...RUNNING, isUp: false, child: child('backing-off') }, {},                                          'restore'],
  ['over',                                   { ...MISSING, isCurrent: true, end: {} },          {},                                                 'start'],
  ['over, without rerun',                    { ...MISSING, isCurrent: true, end: {} },          { settings: { rerun: false } },                     undefined],
  ['not comparable',                         { ...RUNNING, wish: wish({ fault: {} }) },         {},                                                 'wait: retry'],
  ["another host's",                         FRESH,                                             { isOwn: false },                                   undefined],
  ['free, between passes',                   CHANGED,                                           { isWatched: false },                               'wait: pass'],
  ['paused',                                 CHANGED,                                           { isPaused: true },                                 'wait: pause'],
  ['evicted, and paused',                    { ...MISSING, isLeftDown: true },                  { isPaused: true, canRefill: true },                'refill'],
  ['short of a slot',                        FRESH,                                             { hasFreeSlot: false },                             'wait: concurrency'],

  ['refused',                                { ...CHANGED, failure: { isDue: false } },         {},                                                 'wait: retry'],
  ['refused, and due',                       { ...CHANGED, failure: { isDue: true } },          {},                                                 'replace'],
  ['refused, and missing',                   { ...MISSING, failure: { isDue: false } },         { canRefill: true },                                'refill'],
  ['behind a failed member',                 CHANGED,                                           { failedMember: 'b' },                              'wait: group b'],
  ['behind it, and missing',                 MISSING,                                           { failedMember: 'b', canRefill: true },             'refill'],
  ['behind it, and down already',            CRASHED,                                           { failedMember: 'b' },                              'replace'],
  ['behind it, and new',                     FRESH,                                             { failedMember: 'b' },                              'start'],

  ['next in a rollout',                      CHANGED,                                           group({ replacing: 1 }),                            'wait: maxUnavailable'],
  ['behind one that is down',                CHANGED,                                           group({ down: ['b'], until: 9000 }),                'wait: maxUnavailable b until 9000'],
  ['down itself',                            CRASHED,                                           group({ down: ['b'] }),                             'replace'],
  ['second of 29% of 10',                    CHANGED,                                           { ...group({ replacing: 1 }), settings: { maxUnavailable: '29%' } }, 'replace'],
  ['third of 29% of 10',                     CHANGED,                                           { ...group({ replacing: 2 }), settings: { maxUnavailable: '29%' } }, 'wait: maxUnavailable'],
  ['first of 1% of 10',                      CHANGED,                                           { settings: { maxUnavailable: '1%' } },             'replace'],

  ['short of a resource',                    CHANGED,                                           { resourceHolder: 'b' },                            'wait: resource b'],
  ['in a cycle',                             CHANGED,                                           CYCLE,                                              'evict'],
  ['in a second cycle',                      CHANGED,                                           { ...CYCLE, ...group({ parked: ['c'] }) },          'wait: cycle c'],
  ['in a cycle that a parked child needs',   CHANGED,                                           { ...CYCLE, ...group({ parked: ['c'] }), isAwaitedByParked: true }, 'evict'],
  ['in a cycle, and was evicted once',       { ...CHANGED, wish: wish({ wasEvicted: true }) },  CYCLE,                                              'wait: resource b'],
  ['beside a parked child',                  CHANGED,                                           group({ parked: ['c'] }),                           'wait: maxUnavailable c'],
  ['in the way of a parked child',           CHANGED,                                           { ...group({ parked: ['c'] }), isAwaitedByParked: true }, 'replace'],
  ['evicted from a cycle that moves',        MISSING,                                           { resourceHolder: 'b', canRefill: true },           'wait: resource b'],
  ['evicted from a cycle that has halted',   MISSING,                                           { resourceHolder: 'b', canRefill: true, outlook: 'stuck' }, 'refill'],

  ['new, and blocked',                       { wish: wish({ blocker: 'b' }) },                  {},                                                 'wait: blockedBy b'],
  ['changed, and blocked',                   { ...CHANGED, wish: wish({ blocker: 'b' }) },      {},                                                 'replace'],
  ['behind the stops of its list',           CHANGED,                                           { hasStops: true },                                 'wait: stops'],
  ['new, beside a rollout',                  FRESH,                                             { hasReplacementsInGroup: true },                   'wait: replacements until 5600'],
  ['new, a second into it',                  { wish: { edit: { stoppedAt: NOW - 1000 } } },     { hasReplacementsInGroup: true },                   'start'],
  ['new, and has failed beside it',          { wish: wish({ hasFailedEarly: true }) },          { hasReplacements: true },                          'wait: replacements'],
  ['dropped, behind a lower stopOrder',      DROPPED,                                           { hasEarlierStop: true },                           'wait: stopOrder'],
  ['dropped, and keeps a socket open',       DROPPED,                                           { successor: 'b' },                                 'wait: successor b'],

  ['to be restarted',                        RUNNING,                                           restart(false),                                     'replace'],
  ['to be restarted, and refused',           { ...CHANGED, failure: { isDue: false } },         restart(false),                                     'restart'],
  ['to be restarted as listed, and held up', CHANGED,                                           { ...restart(true), failedMember: 'b' },            'wait: group b'],
];

const inWords = (decision) =>
  typeof decision === 'object'
    ? ['wait:', decision.reason, decision.name, decision.until && `until ${decision.until}`]
        .filter(Boolean)
        .join(' ')
    : decision;

describe('decide, for a name that is', () => {
  for (const [what, record, view, expected] of table) {
    it(`${what}: ${expected ?? 'nothing'}`, () => {
      // Frozen, as it must change nothing.
      const decision = decide(Object.freeze(record), Object.freeze({ ...CALM, ...view }), NOW);
      expect(inWords(decision)).to.equal(expected);
    });
  }
});
