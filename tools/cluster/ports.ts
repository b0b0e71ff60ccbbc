import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { codeOf } from '../../base/errno.js';

/** This range is below the kernel's range for outgoing connections, so none of those takes a stopped server's port. */
const PORT_RANGE = [20_000, 32_000] as const;
const MAX_TRIES = 1000;

export async function isPortFree(host: string, port: number): Promise<boolean> {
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

/** Chooses a port for a metadata server. It must be fixed, because every other process finds the cluster through it. */
export async function findFreePort(host: string, taken: readonly { port: number }[]): Promise<number> {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const port = randomInt(...PORT_RANGE);
    if (!taken.some((other) => other.port === port) && (await isPortFree(host, port))) return port;
  }
  throw new Error(
    `no port from ${PORT_RANGE.join(' to ')} is free on ${host}; end some of the programs that listen there`,
  );
}
