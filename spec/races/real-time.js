// Plays some scenarios on the real clock and stops them. Node must then exit by itself.
import { setTimeout as delay } from 'node:timers/promises';
import fc from 'fast-check';
import { scenario } from './scenarios.js';
import { World } from './world.js';

async function play(plan) {
  const world = new World(plan);
  for (const { action, pick, then } of plan.steps) {
    world.do(action, pick);
    if (typeof then === 'number') await delay(then);
  }
  await world.root?.stop();
  return world.lives.length;
}

const lives = await Promise.all(fc.sample(scenario, { numRuns: 50, seed: 1 }).map(play));
console.log(lives.reduce((sum, count) => sum + count));
