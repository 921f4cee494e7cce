// Every test. There are more jobs than cores, as many tests wait for a process or a server.
const { readdirSync } = require('node:fs');
const { join } = require('node:path');

// The long files start first, or the run would end on one of them with a core idle. Files that mostly wait take
// turns with files that mostly compute.
const FIRST = [
  ['postgres/outages', 'races/faults'],
  ['postgres/balance', 'races/races'],
  ['postgres/lists', 'package/resolution'],
  ['postgres/hosts', 'release/release'],
  ['postgres/keyed-cluster'],
  ['cli/edits', 'package/docs'],
  ['postgres/lease', 'cli/control'],
  ['populator/file/disk-file', 'package/types'],
  ['isolation/output', 'isolation/module'],
  ['postgres/sessions', 'isolation/host'],
  ['cli/cluster', 'cli/listen'],
  ['postgres/example', 'races/rollouts'],
  ['cli/workers', 'package/loading'],
  ['postgres/links'],
  ['observe/dashboard/page', 'dynamic/threads'],
].flat();

function specsIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return entry.name === 'node_modules' ? [] : specsIn(path);
    return path.endsWith('.spec.js') ? [path] : [];
  });
}

const first = FIRST.map((name) => join(__dirname, `${name}.spec.js`));

module.exports = {
  ...require('../.mocharc.json'),
  // Mocha would run a file twice if it were named twice.
  spec: [...new Set([...first, ...specsIn(__dirname)])],
  parallel: true,
  jobs: 5,
};
