// What is measured, beside what, and the target for each ratio.

/** One figure: a field of what a contender's workload gives at a size. */
const figure = (label, contender, workload, size, field = 'time') => ({
  label,
  contender,
  workload,
  size,
  field,
});
const atMost = (target, peer) => ({ ...peer, target });

export function comparisonsFor(children) {
  const ours = (workload, field, size = children) => figure('Populator', 'populator', workload, size, field);
  const peer = (label, workload, field, size = children) =>
    figure(label, label.toLowerCase(), workload, size, field);
  const bare = { ...peer('bare', 'pass'), label: 'a bare loop' };
  const calls = children * 10;
  const threadCalls = Math.ceil(children / 5);
  const row = (group, title, unit, own, ...peers) => ({ group, title, unit, ours: own, peers });

  const scaled = (title, workload, field) =>
    row(
      'scale',
      `${title}, among ${children * 10}`,
      'µs',
      ours(workload, field, children * 10),
      atMost(2, { ...ours(workload, field), label: `among ${children}` }),
    );
  const query = (field) =>
    row('queries', `${field}, among ${children}`, 'µs', ours('queries', field), {
      ...ours('queries', field, 1000),
      label: 'among 1000',
    });
  const threads = (workload, field, size = children) => figure('Populator', 'threads', workload, size, field);
  const threadCall = (title, field) =>
    row(
      'threads',
      title,
      'µs',
      threads('calls', field, threadCalls),
      atMost(1, peer('Piscina', 'calls', field, threadCalls)),
    );
  const copies = (title, field, unit = 'µs', target = undefined) => {
    const among = (count) => figure(`among ${count}`, 'command', 'roll', count, field);
    return row('command', `${title}, among 2000`, unit, among(2000), atMost(target, among(500)));
  };
  const dashboard = (workload, field) => figure('Populator', 'dashboard', workload, children, field);
  const dashboardHold = (when, field) =>
    row('dashboard', `longest hold by the dashboard, ${when}`, 'ms', atMost(50, dashboard('hold', field)));
  const loading = (title, workload, target) => {
    const of = (label) => figure(label, 'loading', `${workload}${label}`, 20);
    return row('loading', title, 'ms', of('Populator'), atMost(target, of('Piscina')));
  };
  const pooled = (title, workload, size, target, ...peers) => {
    const of = (label) => figure(label, 'pools', workload + label[0].toUpperCase() + label.slice(1), size);
    return row('pool', title, 'µs', of('Populator'), ...peers.map((label) => atMost(target, of(label))));
  };
  const keyed = (title, unit, field) => {
    const size = Math.ceil(children / 5);
    const entities = figure('Effect', 'entities', 'calls', size, field);
    return row('keys', title, unit, figure('Populator', 'keys', 'calls', size, field), atMost(0.1, entities));
  };
  const manyKeys = (workload, field) => figure('Populator', 'keys', workload, children * 10, field);
  const smallJobs = (title, workload, target) => {
    const of = (label, name) => figure(label, 'pools', name, threadCalls);
    return row('pool', title, 'µs', of('Populator', workload), atMost(target, of('Piscina', 'smallPiscina')));
  };
  const remoteCall = (title, field, target) => {
    const of = (label, contender) => figure(label, contender, 'calls', Math.ceil(children / 10), field);
    return row(
      'hosts',
      title,
      'µs',
      of('Populator', 'keyed-cluster'),
      atMost(target, of('Effect', 'runners')),
    );
  };
  const handover = (title, field) =>
    row('hosts', title, 'ms', figure('Populator', 'keyed-cluster', 'handover', 64, field));
  const listFile = (title, unit, field) => {
    const as = (format) => figure(`as ${format}`, 'files', format.toLowerCase(), children, field);
    return row('files', title, unit, as('YAML'), as('JSON'));
  };
  const tasks = (label, workload) => figure(label, 'tasks', workload, children);
  const inGroup = (title, field) =>
    row('groups', `${title}, among ${children}`, 'µs', ours('groups', field), {
      ...ours('groups', field, Math.ceil(children / 10)),
      label: `among ${Math.ceil(children / 10)}`,
    });
  const strays = (title, field) =>
    row('strays', `${title}, with catchStrayErrors`, 'µs', ours('strays', field, calls), {
      ...ours('noStrays', field, calls),
      label: 'without',
    });

  return [
    row(
      'idle',
      'start and stop an idle child',
      'µs',
      ours('idle'),
      atMost(0.2, peer('OTP', 'idle')),
      atMost(0.5, peer('nact', 'idle')),
    ),
    row(
      'memory',
      'memory for an idle child',
      'B',
      ours('memory', 'bytes'),
      atMost(0.15, peer('OTP', 'memory', 'bytes')),
      peer('nact', 'memory', 'bytes'),
    ),
    row(
      'task',
      'start and stop a waiting task',
      'µs',
      ours('task'),
      atMost(1, peer('Effect', 'task')),
      peer('Effection', 'task', 'time', Math.ceil(children / 10)),
      { ...peer('bare', 'task'), label: 'no library' },
    ),
    row(
      'restart',
      'crash and restart',
      'µs',
      ours('restart'),
      atMost(0.5, peer('OTP', 'restart')),
      peer('nact', 'restart'),
    ),
    row(
      'call',
      'call round trip',
      'µs',
      ours('call', 'time', calls),
      atMost(0.33, peer('OTP', 'call', 'time', calls)),
      peer('nact', 'call'),
    ),
    row('agent', 'Agent update', 'µs', ours('agent', 'time', calls), peer('OTP', 'agent', 'time', calls)),
    row('pass', 'a pass with nothing to change', 'µs', ours('pass'), atMost(2.5, bare)),
    row('pass', 'a pass with 1% changed', 'µs', ours('pass', 'changed'), bare),
    row(
      'pass',
      'a pass that fills the pool',
      'µs',
      ours('pass', 'fill'),
      atMost(1.75, { ...ours('named'), label: 'a loop of startChild' }),
    ),
    row('pass', 'a pass that drops all, by stopOrder', 'µs', ours('drop', 'ordered'), {
      ...ours('drop'),
      label: 'in any order',
    }),
    listFile('one edit of a list file in YAML', 'ms', 'time'),
    listFile('the peak of resident memory for that', 'MB', 'megabytes'),
    row('partitions', 'start and stop over 8 partitions', 'µs', ours('partitions'), {
      ...ours('idle'),
      label: 'one supervisor',
    }),
    scaled('start', 'idle', 'start'),
    scaled('stop', 'idle', 'stop'),
    scaled('crash and restart', 'restart'),
    scaled('a pass with nothing to change', 'pass'),
    ...['countChildren', 'whereis', 'terminateChild', 'deleteChild'].map(query),
    row('hold', 'longest hold of the event loop, filling', 'ms', atMost(50, ours('hold', 'fill'))),
    row('hold', 'longest hold of the event loop, emptying', 'ms', atMost(50, ours('hold', 'empty'))),
    row('storm', 'log lines when every child crashes', 'lines', ours('storm', 'lines')),
    dashboardHold('at rest', 'rest'),
    dashboardHold('searching', 'search'),
    dashboardHold('as every child crashes', 'storm'),
    dashboardHold('with every child down', 'down'),
    row('dashboard', 'the largest snapshot among those', 'B', dashboard('hold', 'bytes')),
    row(
      'dashboard',
      'crash and restart, with a dashboard and no page open',
      'µs',
      dashboard('restart', 'watched'),
      atMost(1.1, { ...dashboard('restart', 'plain'), label: 'with none' }),
    ),
    copies('a bare loop spawns a process', 'bare'),
    copies('the command starts a copy', 'start'),
    copies('that start over the bare spawn', 'overBare', 'times', 1.5),
    copies('the command replaces a copy', 'time'),
    loading('import the package', 'load', 1.5),
    loading("a thread's start, to its first reply", 'firstReply', 1.15),
    threadCall('call to a thread, one at a time', 'serial'),
    threadCall('call to a thread, 1000 in flight', 'parallel'),
    row(
      'threads',
      'a CPU-bound call on 2 thread partitions',
      'µs',
      threads('cores', 'two'),
      atMost(1 / 1.7, { ...threads('cores', 'one'), label: 'on 1' }),
    ),
    pooled('a small job on a Pool of 2 threads', 'small', threadCalls, 0.33, 'Piscina', 'tinypool'),
    smallJobs('the same with a module', 'smallModule', 0.33),
    smallJobs('the same with 10 priorities', 'smallPriorities', 0.5),
    pooled('a burst of 1 ms jobs on a Pool that grows from 0', 'burst', 200, undefined, 'Piscina'),
    pooled('a job of 1 to 50 ms on that Pool', 'mixed', 100, 1, 'Piscina', 'tinypool'),
    pooled('16 MB there and back with transfer', 'transfer', 2000, 1.2, 'Piscina'),
    row(
      'tasks',
      'a task at concurrency 64',
      'µs',
      tasks('Populator', 'populator'),
      atMost(1, tasks('p-queue', 'pQueue')),
      atMost(1, tasks('p-limit', 'pLimit')),
    ),
    row(
      'tasks',
      'the same with 10 priorities',
      'µs',
      tasks('Populator', 'populatorPriorities'),
      atMost(1, tasks('p-queue', 'pQueuePriorities')),
    ),
    keyed("a key's first call", 'µs', 'first'),
    keyed('a later call', 'µs', 'later'),
    keyed('memory for a live key', 'B', 'bytes'),
    row('keys', `memory for a live key, among ${children * 10}`, 'B', manyKeys('live', 'bytes')),
    row('keys', 'timers for all of those', 'timers', atMost(1, manyKeys('live', 'timers'))),
    row(
      'keys',
      `heap left by ${children * 10} keys that came and went`,
      'kB',
      atMost(1000, manyKeys('churn', 'kilobytes')),
    ),
    remoteCall('call to a key on another host, one at a time', 'serial', 0.7),
    remoteCall('call to a key on another host, 64 in flight', 'parallel', 0.2),
    handover('longest wait of a call as a host joins', 'join'),
    handover('longest wait of a call as a host stops', 'stop'),
    inGroup('broadcast, for each member', 'time'),
    inGroup('leave and join', 'rejoin'),
    strays('call round trip', 'time'),
    strays('an await outside the tree', 'awaits'),
    row('threads', 'start and stop an idle child in a thread partition', 'µs', threads('idle')),
    row('threads', 'resident memory for such a child', 'B', threads('idle', 'bytes')),
  ];
}
