import { setTimeout as sleep } from 'node:timers/promises';
import Fastify from 'fastify';

const app = Fastify();
app.get('/', async (request) => sleep(20, { pid: process.pid, client: request.ip }));
process.on('SIGTERM', () => app.close());
console.log('at', await app.listen({ port: Number(process.env.PORT) }));
