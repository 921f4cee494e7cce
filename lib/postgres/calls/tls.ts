// TLS 1.3 with a pre-shared key: each side proves that it has the key, and no certificate is involved.
import { createHmac } from 'node:crypto';
import type { Server, TLSSocket } from 'node:tls';
import type { HostAndPort } from './call-settings.js';

/** OpenSSL takes a pre-shared key only with a suite whose hash is SHA-256. */
const SUITE = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256' } as const;

/** Two clusters that were given the same secret still have different keys. */
export const keyFrom = (secret: string, cluster: string): Buffer =>
  createHmac('sha256', secret).update(cluster).digest();

export function createServer(key: Buffer, handshakeTimeout: number): Server {
  return process
    .getBuiltinModule('node:tls')
    .createServer({ ...SUITE, handshakeTimeout, pskCallback: () => key });
}

export function connect(address: HostAndPort, key: Buffer): TLSSocket {
  return process.getBuiltinModule('node:tls').connect({
    ...SUITE,
    ...address,
    pskCallback: () => ({ psk: key, identity: 'populator' }),
    // A server that lacks the key could offer a certificate instead. None is trusted.
    ca: [],
    rejectUnauthorized: true,
    checkServerIdentity: () => new Error('it offered a certificate, and does not have the key'),
  });
}
