import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, fsyncSync, openSync, renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { clusterConfig, CONFIG_FILE, readConfig, type ClusterConfig } from '../../wire/config.js';
import { codeOf } from '../../wire/errno.js';

/** Below the kernel's range for outgoing connections, so that none takes a stopped server's port. */
const PORTS = [20_000, 32_000] as const;

/** Survives a power cut, whole or not at all. A store's URL with a password keeps the file from other users. */
export function writeConfig(dir: string, config: ClusterConfig): void {
  const path = join(dir, CONFIG_FILE);
  const mode = /:\/\/.*(@|password)/.test(config.store) ? 0o600 : 0o644;
  writeFileSync(`${path}.new`, `${JSON.stringify(clusterConfig.parse(config), null, 2)}\n`, { flush: true, mode });
  renameSync(`${path}.new`, path);
  const fd = openSync(dir, 'r');
  fsyncSync(fd);
  closeSync(fd);
}

export function editConfig(dir: string, edit: (config: ClusterConfig) => void): ClusterConfig {
  const config = readConfig(dir);
  edit(config);
  writeConfig(dir, config);
  return config;
}

export async function isFree(host: string, port: number): Promise<boolean> {
  const server = createServer();
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    if (codeOf(cause) === 'EADDRINUSE') return false;
    throw new Error(`cannot listen on ${host} (${codeOf(cause)}); give an address of this machine`, { cause });
  }
  await once(server.close(), 'close');
  return true;
}

/** A metadata server needs a fixed port, since everyone finds the cluster through it. */
export async function freePort(host: string, taken: readonly { port: number }[]): Promise<number> {
  for (;;) {
    const port = randomInt(...PORTS);
    if (!taken.some((other) => other.port === port) && (await isFree(host, port))) return port;
  }
}

/** The first of `prefix0`, `prefix1`, … that none of `taken` has. */
export function freeId(prefix: string, taken: readonly { id: string }[]): string {
  let number = 0;
  while (taken.some(({ id }) => id === `${prefix}${number}`)) number++;
  return `${prefix}${number}`;
}
