import { join } from 'node:path';
import { freePorts, Project } from './project.js';

/** Shell code for apps/server.cjs. */
export const APP = '"$APP/server.cjs"';

/** Runs one worker, `web`, with `listen`. The port after its own is free too. `settings` may be a function of that. */
export async function serve(settings, prepare) {
  const port = await freePorts(2);
  const own = typeof settings === 'function' ? settings(port + 1) : settings;
  const web = { listen: `127.0.0.1:${port}`, shutdown: '1m', ...own };
  const project = new Project({ web });
  const APP = join(import.meta.dirname, 'apps');
  Object.assign(project.env, { NODE: process.execPath, APP, npm_config_update_notifier: 'false' });
  prepare?.(project);
  return { port, web, project, instance: await project.run() };
}
