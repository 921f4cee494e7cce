// What one edit of a list file costs: the pass that reads the file again, and replaces one child.
import { deepEqual } from 'node:assert/strict';
import { mkdtempSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DynamicSupervisor, fromFile, Populator, worker } from '../../dist/index.js';
import { entries } from '../meters.js';

export const needsWarmUp = false;

async function timeEdit(count, name, format) {
  const folder = mkdtempSync(join(tmpdir(), 'populator-bench-'));
  const path = join(folder, name);
  const list = entries(count);
  const supervisor = await DynamicSupervisor.start();
  const settings = { supervisor, desiredChildren: fromFile(path), childSpec: () => worker({ handle() {} }) };
  const saveAndPass = async () => {
    writeFileSync(path, format(list));
    // An old file is read at once, with no wait for it to settle.
    utimesSync(path, 0, list[0].every);
    const began = performance.now();
    const { replaced } = await Populator.run({ ...settings, timeout: Infinity });
    return { replaced, time: performance.now() - began };
  };
  try {
    await saveAndPass();
    list[0].every++;
    const { replaced, time } = await saveAndPass();
    deepEqual(replaced, [list[0].name]);
    return { time, megabytes: process.resourceUsage().maxRSS / 1000 };
  } finally {
    await supervisor.stop();
    rmSync(folder, { recursive: true });
  }
}

const asYaml = ({ name, url, every }) => `- name: ${name}\n  url: ${url}\n  every: ${every}\n`;

export const json = (count) => timeEdit(count, 'feeds.json', (list) => JSON.stringify(list, null, 2));
export const yaml = (count) => timeEdit(count, 'feeds.yaml', (list) => list.map(asYaml).join(''));
