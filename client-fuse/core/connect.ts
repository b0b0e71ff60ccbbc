import { linkOptions, uniqueName } from '../../wire/endpoint.js';
import { COMMAND_DEADLINE_MS, notRunning } from '../../wire/open-link.js';
import type { Client, ClientOptions } from './client.js';

/** Connects to the cluster whose directory is `dir`. `role` is the prefix of the session's name. */
export async function connectClient(
  dir: string,
  options: Pick<ClientOptions, 'deadlineMs' | 'log' | 'leases'> = {},
  role = 'client',
): Promise<Client> {
  // The client core is loaded on demand, so that commands which never connect start faster.
  const { Client } = await import('./client.js');
  const link = await linkOptions(dir, uniqueName(role));
  return Client.connect({ ...link, ...options }).catch((error: unknown) => Promise.reject(notRunning(dir, error)));
}

/** Runs `work` with a client that has the short deadline of a command, and closes the client afterwards. */
export async function withClient<T>(dir: string, work: (client: Client) => Promise<T>): Promise<T> {
  const client = await connectClient(dir, { deadlineMs: COMMAND_DEADLINE_MS });
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}
