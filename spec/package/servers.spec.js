// Runs the servers of docs/recipes.md as real services, from the packed package.
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { createConnection } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { freePort } from '../isolation/real.js';
import { afterTest } from '../support/cleanup.js';
import { eventually } from '../support/waiting.js';
import { writeModules } from './examples.js';
import { connect, launch } from './launch.js';
import { UserProject } from './user-project.js';

// Each service answers /quick at once, and /slow when it gets a line of input.
const PRELUDE = `
  import { once } from 'node:events';
  import { setTimeout as sleep } from 'node:timers/promises';
  import { call, main, send, worker } from 'populator';
  const [port, mode] = [Number(process.argv[2]), process.argv[3]];
  const released = once(process.stdin, 'data');
  const quick = async () => 'quick';
  const slow = async () => (console.log('slow begun'), await released, console.log('slow done'), 'slow');
  const hook = async (name) => (await sleep(20), console.log(name, await call(database)));
  const start = (self) => void self.defer(() => console.log('database stopped'));
  const database = worker({ start, handle: () => 'saved' }, { name: 'database' });
`;

const SERVICES = {
  http: `
    import express from 'express';
    import { serve } from './service.js';
    const route = (answer) => async (request, response) => response.send(await answer());
    await serve(express().get('/quick', route(quick)).get('/slow', route(slow)), port);`,
  fastify: `
    import fastify from 'fastify';
    import { connections, upgrade } from './chat.js';
    import { fastifyServer } from './fastify-server.js';
    const app = fastify().get('/quick', quick).get('/slow', slow).addHook('onClose', () => hook('onClose'));
    app.server.on('upgrade', upgrade);
    await main([database, fastifyServer(() => app, port), connections]);`,
  nest: `
    import { Controller, Get, Logger, Module } from '@nestjs/common';
    import { connections, upgrade } from './chat.js';
    import { nestApp } from './nest-app.js';
    Logger.overrideLogger(false);
    class Routes {
      quick() { return quick(); }
      slow() { return slow(); }
    }
    Controller()(Routes);
    for (const path of ['quick', 'slow']) Get(path)(Routes, path, Object.getOwnPropertyDescriptor(Routes.prototype, path));
    class Mailer {
      constructor() { if (mode === 'bad provider') throw new Error('no mail server'); }
      onModuleDestroy() { return hook('onModuleDestroy'); }
      onApplicationShutdown() { return hook('onApplicationShutdown'); }
      deliver() { throw new Error('the mail bounced'); }
    }
    class AppModule {}
    Module({ controllers: [Routes], providers: [Mailer] })(AppModule);
    const nest = nestApp(AppModule, port);
    const mail = worker({ handle: async () => (await call(nest, 'app')).get(Mailer).deliver() }, { name: 'mail' });
    await main([database, nest, mail, connections], { maxRestarts: 0 });
    (await call(nest, 'app')).getHttpServer().on('upgrade', upgrade);
    if (mode === 'give up') send(mail, 'hello');`,
};

const NEST_STOP = ['onModuleDestroy saved', 'onApplicationShutdown saved', 'database stopped'];

describe('the recipes for servers', () => {
  const project = new UserProject(['@nestjs/common', '@nestjs/core', 'express', 'fastify', 'ws']);
  before('write them', () => writeModules(project, 'docs/recipes.md', '.'));

  async function run(name, ...args) {
    const port = await freePort();
    const script = project.write(`${name}.js`, `${PRELUDE}${SERVICES[name]}\nconsole.log('ready');`);
    return Object.assign(launch(process.execPath, [script, port, ...args]), { port });
  }

  /** A client with one connection, which it never closes by itself. */
  function clientOf({ port }) {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    afterTest(() => agent.destroy());
    return (path) =>
      new Promise((resolve, reject) =>
        get({ host: '127.0.0.1', port, path, agent }, resolve).on('error', reject),
      ).then(async (response) => `${await text(response)}, ${response.headers.connection}`);
  }

  /** Stops the service under load, checks that no request was lost, and resolves to what it has printed since. */
  async function stopUnderLoad(service) {
    const [idle, slow, ...busy] = Array.from({ length: 8 }, () => clientOf(service));
    // A browser opens connections before it needs them.
    const unused = createConnection(service.port, '127.0.0.1').on('error', () => {});
    afterTest(() => unused.destroy());
    await Promise.all([once(unused, 'connect'), ...[idle, ...busy].map((ask) => ask('/quick'))]);
    const lastAnswers = busy.map(async (ask, pause) => {
      for (let answer; ; await sleep(pause)) {
        if ((answer = await ask('/quick')) !== 'quick, keep-alive') return answer;
      }
    });
    const slowAnswer = slow('/slow');
    await service.prints('slow begun');

    service.kill('SIGTERM');
    expect(await Promise.all(lastAnswers)).to.deep.equal(busy.map(() => 'quick, close'));
    expect(await busy[0]('/quick').catch(({ code }) => code)).to.equal('ECONNREFUSED');
    service.stdin.write('go on');
    expect([await slowAnswer, await service.closed]).to.deep.equal(['slow, close', [0, null]]);
    return service.out.trim().split('\n').slice(2);
  }

  it('stop HTTP and WebSockets on one port with no request lost, and no child abandoned', async () => {
    const service = await run('http');
    await service.prints('ready');
    const sockets = await Promise.all(['/a', '/b'].map((room) => connect(service.port, room)));
    expect(await stopUnderLoad(service)).to.deep.equal(['slow done']);
    expect(await Promise.all(sockets.map(({ closeCode }) => closeCode))).to.deep.equal([1001, 1001]);
  });

  it('keep WebSocket rooms apart, and close only the socket that sends bad JSON', async () => {
    const service = await run('http');
    await service.prints('ready');
    const [ada, joe, eve] = await Promise.all(['/a', '/a', '/b'].map((room) => connect(service.port, room)));
    ada.send('{"text":"hello"}');
    await eventually(() => joe.heard.length > 0);
    joe.send('{');
    expect(await joe.closeCode).to.equal(1011);
    eve.send('{"text":"alone"}');
    ada.send('{"text":"bye"}');
    await eventually(() => eve.heard.length > 0 && ada.heard.length > 1);
    expect([ada.heard, joe.heard, eve.heard]).to.deep.equal([['hello', 'bye'], ['hello'], ['alone']]);
  });

  it('close the WebSockets, stop Fastify under load, run its hooks, and then stop what it uses', async () => {
    const service = await run('fastify');
    await service.prints('ready');
    const socket = await connect(service.port, '/a');
    expect(await stopUnderLoad(service)).to.deep.equal(['slow done', 'onClose saved', 'database stopped']);
    expect(await socket.closeCode).to.equal(1001);
  });

  it('stop NestJS likewise', async () => {
    const service = await run('nest');
    await service.prints('ready');
    const socket = await connect(service.port, '/a');
    expect(await stopUnderLoad(service)).to.deep.equal(['slow done', ...NEST_STOP]);
    expect(await socket.closeCode).to.equal(1001);
  });

  it('end a NestJS app, through its hooks, when its tree gives up', async () => {
    const service = await run('nest', 'give up');
    expect(await service.closed).to.deep.equal([1, null]);
    expect(service.out).to.contain('the mail bounced');
    expect(service.out.split('\n').filter((line) => NEST_STOP.includes(line))).to.deep.equal(NEST_STOP);
  });

  it('stop the rest in order if a NestJS provider cannot be made', async () => {
    const service = await run('nest', 'bad provider');
    expect(await service.closed).to.deep.equal([1, null]);
    expect(service.out).to.contain('no mail server').and.contain('database stopped');
  });
});
