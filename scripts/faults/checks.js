export const MAX_UNAVAILABLE = 1;

export const labelOf = (host) => host.split('.')[0];

/** Replays the workers' records in the order that they were written. It knows nothing of the cluster's tables. */
export function replay(records) {
  const counts = { starts: 0, moves: 0, takenFromFrozen: 0 };
  const violations = { twice: [], tokens: [] };
  /** For each name, the hosts that run it. */
  const running = new Map();
  const latest = new Map();
  const frozen = new Set();
  const checkOnce = (name) => {
    const live = [...running.get(name)].filter((host) => !frozen.has(host));
    if (live.length > 1) violations.twice.push(`${name} ran on ${live.join(' and ')}`);
  };

  function onStart({ host, name, token }) {
    if (!running.has(name)) running.set(name, new Set());
    const hosts = running.get(name);
    if (hosts.has(host)) violations.twice.push(`${name} ran twice on ${host}`);
    counts.takenFromFrozen += [...hosts].some((other) => frozen.has(other));
    hosts.add(host);
    counts.starts++;
    // A host that froze in the middle of a start writes that down late.
    if (frozen.has(host) && token < latest.get(name)?.token) return;
    checkOnce(name);
    const before = latest.get(name);
    const hasMoved = before !== undefined && before.host !== host;
    counts.moves += hasMoved;
    if (token < before?.token + hasMoved) {
      violations.tokens.push(`${name} had ${before.token} on ${before.host}, and then ${token} on ${host}`);
    }
    latest.set(name, { host, token });
  }

  for (const record of records) {
    const { event, host, name } = record;
    if (event === 'start') onStart(record);
    else if (event === 'stop') running.get(name).delete(host);
    else if (event === 'gone') for (const hosts of running.values()) hosts.delete(host);
    else if (event === 'frozen') frozen.add(host);
    else if (event === 'awake' && frozen.delete(host)) for (const each of running.keys()) checkOnce(each);
  }
  return { counts, violations, running };
}

/**
 * Finds the groups that had too many down by a rollout. A name is down by a rollout from the stop of a child that was
 * up, for as long as its host goes on to start it under the same token. A move or a lost lease brings a new token.
 * The hosts whose labels are in `alone` count each for itself, and a frozen host does not count.
 */
export function replayRollouts(records, alone) {
  const keyOf = ({ host, name, token }) => `${host} ${name} ${token}`;
  const lastStarts = new Map(
    records.flatMap((each, at) => (each.event === 'start' ? [[keyOf(each), at]] : [])),
  );
  const scopeOf = (host) => (alone.includes(labelOf(host)) ? host : 'cluster');
  const [groups, down, wasUp, frozen] = [new Map(), new Map(), new Set(), new Set()];
  const result = { replacements: 0, violations: [] };

  function onDown(record) {
    result.replacements++;
    down.set(keyOf(record), record);
    const peers = [...down.values()].filter(
      ({ host, name }) =>
        groups.get(name) === groups.get(record.name) &&
        scopeOf(host) === scopeOf(record.host) &&
        !frozen.has(host),
    );
    if (peers.length <= MAX_UNAVAILABLE || frozen.has(record.host)) return;
    const names = peers.map(({ host, name }) => `${name} on ${host}`);
    result.violations.push(`a rollout had ${names.join(' and ')} down together`);
  }

  for (const [at, record] of records.entries()) {
    const { event, host, name, group } = record;
    const key = keyOf(record);
    if (event === 'start') groups.set(name, group);
    else if (event === 'frozen') frozen.add(host);
    else if (event === 'awake') frozen.delete(host);
    else if (event === 'gone') down.forEach((each, key) => each.host === host && down.delete(key));
    else if (event === 'up' && groups.get(name) !== null) {
      wasUp.add(key);
      down.delete(key);
    } else if (event === 'stop' && lastStarts.get(key) < at) down.delete(key);
    else if (event === 'stop' && wasUp.delete(key)) onDown(record);
  }
  return result;
}

/**
 * For each name its latest `start`, the latest time that it came `up`, and whether it still `isUp`.
 * `mayRest` has the hosts on which a name has failed twice in a row: they may have given it back, and take no share.
 */
export function replayHealth(records) {
  const [health, failing, mayRest] = [new Map(), new Set(), new Set()];
  for (const record of records) {
    const { event, host, name } = record;
    const [state, key] = [health.get(name), `${host} ${name}`];
    if (event === 'start' && !(record.token < state?.start.token))
      health.set(name, { start: record, up: state?.up, isUp: false });
    else if (event === 'failed' && failing.has(key)) mayRest.add(host);
    else if (event === 'failed') failing.add(key);
    else if (event === 'gone') for (const each of health.values()) each.isUp &&= each.up.host !== host;
    else if (state?.start.host !== host) continue;
    else if (event === 'stop') state.isUp = false;
    else if (event === 'up') {
      Object.assign(state, { up: record, isUp: true });
      failing.delete(key);
    }
  }
  return { health, mayRest };
}

/**
 * Says what keeps the pool from having converged, if anything: each entry is up once, on the listed version, and the
 * shared ones are spread evenly. While a fault lasts, the caller says which of these to go without.
 */
export function divergence(records, entries, hosts, { mayBeDown, mayBeOld, mayBeUneven } = {}) {
  const [{ running }, { health }] = [replay(records), replayHealth(records)];
  const listed = new Set(entries.map(({ name }) => name));
  const stray = [...running].find(([name, holders]) => holders.size > 0 && !listed.has(name));
  if (stray) return `${stray[0]} runs, and is not listed`;

  const loads = new Map(hosts.map(({ name }) => [name, 0]));
  for (const entry of entries) {
    const { name, version, only_on: label } = entry;
    const { start, up, isUp } = health.get(name) ?? {};
    if (!isUp && mayBeDown?.(entry, start, up)) continue;
    if (!isUp) return `${name} is down: it was last up on ${up?.host}, and last started on ${start?.host}`;
    if (running.get(name).size !== 1) return `${name} runs on ${running.get(name).size} hosts`;
    if (up.version !== version && !mayBeOld)
      return `${name} runs version ${up.version} on ${up.host}, not ${version}`;
    if (label === null) loads.set(up.host, loads.get(up.host) + 1);
    else if (labelOf(up.host) !== label) return `${name} runs on ${up.host}, which does not list it`;
  }
  // As the docs promise: within 10%, or 3 names, of even.
  const even = entries.filter(({ only_on: label }) => label === null).length / hosts.length;
  const isEven = [...loads.values()].every((load) => Math.abs(load - even) <= Math.max(even / 10, 3));
  return isEven || mayBeUneven ? undefined : `the loads are ${[...loads.values()].join(', ')}`;
}

/** What the cluster need not keep up while a bad edit or a broken host lasts. `singledOut` are labels of hosts. */
export function allowances(hosts, singledOut, storeEntries) {
  const hostOf = (record) => hosts.find(({ name }) => name === record?.host);
  const hasRelease = hosts.some(({ isAsReleased }) => isAsReleased);
  return {
    mayBeOld: true,
    mayBeUneven: hasRelease || !storeEntries || hosts.some(({ isBroken }) => isBroken),
    mayBeDown({ flaw, only_on: onlyOn }, start, up) {
      if (hosts.some(({ label, isBroken }) => isBroken && label === onlyOn)) return true;
      if (hostOf(start)?.isBroken && hostOf(start).isAsReleased) return true;
      // The old version is lost with the token, unless it is stored or the name comes back to the host that knows it.
      if (flaw === null || start.token === up.token) return false;
      // A stored entry goes while no running host lists its name, as when the only host that does is restarted.
      if (labelOf(up.host) === onlyOn && start.host !== up.host) return true;
      return hasRelease || (!storeEntries && singledOut.includes(labelOf(up.host)));
    },
  };
}
