// An app that knows nothing of its supervisor, and has no handler for any signal.
import { existsSync } from 'node:fs';
import express from 'express';

if (existsSync('broken')) throw new Error('This release is broken.');

const app = express();
app.get('/', (request, response) => {
  setTimeout(() => response.json({ pid: process.pid, client: request.ip }), 20);
});
app.get('/health', (_, response) => response.sendStatus(existsSync(`sick-${process.pid}`) ? 500 : 200));
app.listen(process.env.PORT);
