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

/** Says what keeps the pool from having converged, if anything: each entry runs once, and the shared ones evenly. */
export function divergence(running, entries, hosts) {
  const listed = new Set(entries.map(({ name }) => name));
  const stray = [...running].find(([name, holders]) => holders.size > 0 && !listed.has(name));
  if (stray) return `${stray[0]} runs, and is not listed`;

  const loads = new Map(hosts.map(({ name }) => [name, 0]));
  for (const { name, only_on: label } of entries) {
    const holders = [...(running.get(name) ?? [])];
    if (holders.length !== 1) return `${name} runs on ${holders.length} hosts`;
    if (label === null) loads.set(holders[0], loads.get(holders[0]) + 1);
    else if (!holders[0].startsWith(`${label}.`))
      return `${name} runs on ${holders[0]}, which does not list it`;
  }
  // As the docs promise: within 10%, or 3 names, of even.
  const even = entries.filter(({ only_on: label }) => label === null).length / hosts.length;
  const isEven = [...loads.values()].every((load) => Math.abs(load - even) <= Math.max(even / 10, 3));
  return isEven ? undefined : `the loads are ${[...loads.values()].join(', ')}`;
}
