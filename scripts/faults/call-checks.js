// Checks the calls by the hosts' own records, in the order that they were written. It knows nothing of the tables.
import { replay } from './checks.js';

const numbered = (prefix, count) => Array.from({ length: count }, (_, at) => `${prefix}${at + 1}`);

export const KEYS = numbered('key', 32);
/** A relay is a key that calls one of `KEYS` for each message. A name is an entry of the plain Cluster. */
export const TARGETS = [...KEYS, ...numbered('relay', 8), ...numbered('name', 24)];
export const isRelay = (target) => target.startsWith('relay');
export const isName = (target) => target.startsWith('name');

/** Gives each message by its id, with how often it was `handled`, and the record of its `outcome`. */
function messagesOf(records) {
  const messages = new Map();
  for (const record of records) {
    const message = messages.get(record.id);
    if (record.event === 'sent') messages.set(record.id, { ...record, handled: 0 });
    else if (message === undefined) continue;
    else if (record.event === 'handle') message.handled++;
    else message.outcome = record;
  }
  return messages;
}

/** Says whether an outcome is right with no fault about: an answer, or a true reason why a name cannot be called. */
export function expectedOutcomes(entries, hosts) {
  const listed = new Set(entries.map(({ name }) => name));
  const hasRelease = hosts.some(({ isAsReleased }) => isAsReleased);
  return ({ name, outcome }) =>
    outcome?.event === 'answered' ||
    (isName(name) && outcome?.code === 'NOT_FOUND' && !listed.has(name)) ||
    (isName(name) && outcome?.code === 'UNSUPPORTED' && hasRelease);
}

/**
 * Says what keeps the calls from having recovered, if anything: each call before the record `mendedAt` has settled,
 * unless its host was killed, and since then each of `callers` has reached every target.
 */
export function callDivergence(records, mendedAt, callers, isExpected) {
  const messages = messagesOf(records);
  const killed = new Set(records.filter(({ signal }) => signal === 'SIGKILL').map(({ host }) => host));
  const reached = new Set();
  for (const [at, { event, id, type, host, name }] of records.entries()) {
    if (event !== 'sent' || type !== 'call') continue;
    const message = messages.get(id);
    if (at < mendedAt && !message.outcome && !killed.has(host))
      return `the call ${id} to ${name} never settled`;
    if (at >= mendedAt && isExpected(message)) reached.add(`${host} ${name}`);
  }
  for (const host of callers) {
    const missed = TARGETS.find((name) => !reached.has(`${host} ${name}`));
    if (missed !== undefined) return `${host} cannot call ${missed}`;
  }
}

/** The messages before the record `mendedAt` that failed or were lost, of which a round with no harm has none. */
export function losses(records, mendedAt, isExpected) {
  const messages = messagesOf(records);
  return records.slice(0, mendedAt).flatMap(({ event, id }) => {
    if (event !== 'sent') return [];
    const { type, name, handled, outcome } = messages.get(id);
    // The sender of a `send` does not hear that a name cannot be called.
    if (type === 'call' ? isExpected({ name, outcome }) : handled > 0 || isName(name)) return [];
    return `the ${type} ${id} to ${name} was lost: ${outcome?.message ?? 'it was never handled'}`;
  });
}

/** Finds the messages that were handled out of their sender's order, or by a host after its successor had begun. */
function replayHandling(records, messages) {
  const violations = { order: [], lease: [] };
  const [lastSerials, latest] = [new Map(), new Map()];
  /** For each frozen host, where it froze, and the targets that it has handled a message of since. */
  const frozen = new Map();
  const sentAt = new Map();

  // A host may freeze between its look at the lease and the handler's record, with one message for each target.
  function wasInHand({ host, name, id }) {
    const freeze = frozen.get(host);
    return sentAt.get(id) < freeze?.at && !freeze.names.has(name) && freeze.names.add(name);
  }

  function onHandle({ host, name, token, id }) {
    const { host: sender, serial } = messages.get(id);
    const [pair, holder] = [`${sender} ${name}`, latest.get(name)];
    if (serial < lastSerials.get(pair))
      violations.order.push(`${name} on ${host} handled ${id} after ${sender}#${lastSerials.get(pair)}`);
    else lastSerials.set(pair, serial);
    if (token < holder?.token)
      violations.lease.push(
        `${name} began ${id} on ${host} under ${token}, after ${holder.host} had ${holder.token}`,
      );
  }

  for (const [at, record] of records.entries()) {
    const { event, host, name, token, id } = record;
    if (event === 'sent') sentAt.set(id, at);
    else if (event === 'frozen') frozen.set(host, { at, names: new Set() });
    else if (event === 'awake') frozen.delete(host);
    else if (event === 'handle' && !wasInHand(record)) onHandle(record);
    if (token > (latest.get(name)?.token ?? 0)) latest.set(name, record);
  }
  return violations;
}

/** Gives the `counts` of a whole run, and its `violations`, each under its heading. */
export function replayCalls(records) {
  const messages = messagesOf(records);
  const all = [...messages.values()];
  const answered = all.filter(({ outcome }) => outcome?.event === 'answered');
  const failed = all.filter(({ outcome }) => outcome?.event === 'failed');
  const undelivered = failed.filter(({ outcome }) =>
    /NOT_FOUND|UNSUPPORTED|was not delivered/.test(outcome.code + outcome.message),
  );
  const lives = replay(records);
  const { order, lease } = replayHandling(records, messages);
  const counts = {
    'messages sent': all.length,
    'messages handled': all.filter(({ handled }) => handled > 0).length,
    'calls answered': answered.length,
    'lives of keys': lives.counts.starts,
    'moves of keys': lives.counts.moves,
  };
  for (const { outcome } of failed)
    counts[`failed with ${outcome.code}`] = (counts[`failed with ${outcome.code}`] ?? 0) + 1;
  const violations = {
    'messages handled twice': all
      .filter(({ handled }) => handled > 1)
      .map(({ id, name, handled }) => `${name} handled ${id} ${handled} times`),
    'answers that no handler gave': answered
      .filter(({ id, handled, outcome }) => handled === 0 || outcome.reply !== id)
      .map(
        ({ id, handled, outcome }) =>
          `${id} was handled ${handled} times, and answered with ${outcome.reply}`,
      ),
    'undelivered messages that were handled': undelivered
      .filter(({ handled }) => handled > 0)
      .map(({ id, outcome }) => `${id} was handled, though its sender heard: ${outcome.message}`),
    'messages out of order': order,
    'messages begun without a lease': lease,
    'keys that lived twice on live hosts': lives.violations.twice,
    'tokens of keys that did not grow': lives.violations.tokens,
  };
  return { counts, violations };
}
