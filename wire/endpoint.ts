// Reads what a process needs to dial or to listen from the cluster's directory: its identity, the secret and the TLS
// files.
import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { decodeText } from '../base/text.js';
import type { LinkOptions } from './cluster-link.js';
import { CONFIG_FILE, readConfig, readFromCluster, SECRET_FILE } from './config.js';
import type { Endpoint } from './peer.js';
import { tcp } from './transport/tcp.js';

const ACCESS_FOR_OTHERS = 0o007;

function readSecret(dir: string): Buffer {
  const path = join(dir, SECRET_FILE);
  const secret = decodeText(readFromCluster(dir, SECRET_FILE)).trim();
  if (statSync(path).mode & ACCESS_FOR_OTHERS) throw new Error(`every user can read ${path}; run "chmod 600 ${path}"`);
  if (secret === '') throw new Error(`${path} is empty; copy it from the cluster's directory`);
  return Buffer.from(secret);
}

/** Returns a name that no other process has. Clients and commands dial under such a name, servers under their id. */
export function uniqueName(prefix: string): string {
  return `${prefix}:${randomBytes(8).toString('base64url')}`;
}

/** With TLS, a process that `listens` needs the certificate and its key. Others need only the certificate authority. */
export async function openEndpoint(dir: string, name: string, listens = false): Promise<Endpoint> {
  const config = readConfig(dir);
  const identity = { cluster: config.id, secret: readSecret(dir), name };
  if (!config.tls) return { identity, transport: tcp };
  const { ca, cert, key } = config.tls;
  if (listens && !(cert && key)) throw new Error(`a server needs tls.cert and tls.key in ${join(dir, CONFIG_FILE)}`);
  const read = (file?: string): string | undefined =>
    file && listens ? readFromCluster(dir, file).toString() : undefined;
  const { tls } = await import('./transport/tls.js');
  return { identity, transport: tls({ ca: readFromCluster(dir, ca).toString(), cert: read(cert), key: read(key) }) };
}

export async function linkOptions(dir: string, name: string): Promise<LinkOptions> {
  return { endpoint: await openEndpoint(dir, name), seeds: () => readConfig(dir).metadataServers };
}
