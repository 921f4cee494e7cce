// Tries one feature after another, and resolves to what each gave. Each test loads the package in its own way.
module.exports = async function tour(populator, features) {
  const { command, DynamicSupervisor, fork, fromFile, Populator, thread, worker } = populator;
  const supervisor = await DynamicSupervisor.start({ logger: false });
  const echo = { handle: (self, message) => message };
  const ask = async (spec) => (await supervisor.startChild(spec)).call('ok');
  const fill = async (file) => {
    const settings = { supervisor, desiredChildren: fromFile(file), childSpec: () => worker(echo) };
    return (await Populator.run(settings)).started.join() === file ? 'ok' : 'wrong';
  };
  const tries = {
    async worker() {
      const pid = await supervisor.startChild(worker(echo, { name: 'echo', backoff: { min: 1 } }));
      await pid.kill();
      const reply = await (await populator.registry.waitFor('echo')).call('ok');
      await supervisor.terminateChild('echo');
      return reply;
    },
    json: () => fill('list.json'),
    yaml: () => fill('list.yaml'),
    thread: () => ask(thread('echo.mjs')),
    fork: () => ask(fork('echo.mjs')),
    command: () =>
      supervisor
        .startChild(
          command('sh', ['-c', 'echo up; exec sleep 60'], { ready: { output: /up/ }, stdio: 'ignore' }),
        )
        .then(() => 'ok'),
  };
  const results = {};
  for (const name of features ?? Object.keys(tries)) {
    results[name] = await tries[name]().catch((error) => `${(error.cause ?? error).code}: ${error.message}`);
  }
  await supervisor.stop();
  return results;
};
