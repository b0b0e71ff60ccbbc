import { linkOptions, uniqueName } from '../../wire/endpoint.js';
import { COMMAND_DEADLINE_MS, notRunning } from '../../wire/open-link.js';
import type { Client, ClientOptions } from './client.js';

export async function connectClient(
  dir: string,
  options: Pick<ClientOptions, 'deadlineMs' | 'log' | 'cacheMs'> = {},
  role = 'client',
): Promise<Client> {
  const { Client } = await import('./client.js');
  const link = await linkOptions(dir, uniqueName(role));
  return Client.connect({ ...link, ...options }).catch((error: unknown) => Promise.reject(notRunning(dir, error)));
}

export async function withClient<T>(dir: string, work: (client: Client) => Promise<T>): Promise<T> {
  const client = await connectClient(dir, { deadlineMs: COMMAND_DEADLINE_MS });
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}
