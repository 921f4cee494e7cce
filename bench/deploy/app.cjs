// An Express app that knows nothing of its supervisor, and has no handler for any signal.
const { existsSync } = require('node:fs');
const express = require('express');

if (existsSync(process.env.BROKEN_FLAG)) throw new Error('This release is broken.');

const app = express();
app.get('/', (_, response) => setTimeout(() => response.json({ pid: process.pid }), 5));
app.get('/crash', () => process.exit(1));
app.listen(process.env.PORT, '127.0.0.1');
