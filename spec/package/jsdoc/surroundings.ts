// What the examples in the JSDoc of lib/ take for granted, beside the exports of the package.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import pg from 'pg';
import { DynamicSupervisor, PopulatorError, type Self, type SourceFile, Supervisor, worker } from 'populator';

export { http, pg };
export { createServer } from 'node:http';

export type Feed = { name: string };
export type Tenant = { name: string };

const idle = (self: Self, ...args: unknown[]) => self.stopping.then(() => args);
export const database = (self: Self) => self.stopping;
export const room = { handle: (self: Self, message: unknown) => message };
export const poll = idle;
export const server = idle;
export const session = idle;
export const sync = idle;

export const account = {};
export const socket = {};
export const feed: Feed = { name: 'news' };
export const image = new Uint8Array(1000);
export const error: unknown = new PopulatorError('NOT_FOUND', 'There is no such child.');
export const file: Pick<SourceFile, 'path' | 'lineOf'> = { path: 'app.yaml', lineOf: () => 1 };
export const onResponse = (response: http.IncomingMessage) => response.resume();
export const desiredChildren = () => ['acme'];
export const childSpec = () => worker(idle);
export const db = new pg.Pool({ host: '127.0.0.1' });

export const app = await Supervisor.start([]);
export const supervisor = app;
export const pid = (await app.startChild(worker(idle)))!;
export const pool = await DynamicSupervisor.start({ name: 'feeds' });
await DynamicSupervisor.start({ name: 'tenants' });

writeFileSync('feeds.yaml', '- name: news');
writeFileSync('app.yaml', 'feeds: [{ name: news }]');
const site = http.createServer((request, response) => response.end('A page.')).listen(0, '127.0.0.1');
await once(site, 'listening');
export const url = `http://127.0.0.1:${(site.address() as AddressInfo).port}`;
