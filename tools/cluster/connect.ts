import { stat } from 'node:fs/promises';
import type { Client, ClientOptions } from '../../client-fuse/core/client.js';
import type { ClusterLink } from '../../wire/cluster-link.js';
import { linkOptions, uniqueName } from '../../wire/endpoint.js';
import { codeOf, messageOf } from '../../wire/errno.js';
import type { Attr } from '../../wire/model/inode.js';
import type { View } from '../../wire/model/view.js';
import { toolLink } from './ask.js';
import { mountOf } from './mounts.js';
import { findPath } from './walk.js';

/** A command waits out a failover, but not for a server that is gone. */
const COMMAND_DEADLINE_MS = 15_000;

function notRunning(dir: string, error: unknown): Error {
  if (codeOf(error) !== 'ERETRY') return error instanceof Error ? error : new Error(messageOf(error));
  return new Error(`the cluster in ${dir} is not running (${messageOf(error)}); start it with "motley up ${dir}"`);
}

/** For calls that need no session. The caller closes it. */
export async function openLink(dir: string, deadlineMs = COMMAND_DEADLINE_MS): Promise<ClusterLink> {
  const link = await toolLink(dir, deadlineMs);
  try {
    await link.refresh();
    return link;
  } catch (error) {
    link.close();
    throw notRunning(dir, error);
  }
}

export async function withLink<T>(dir: string, work: (link: ClusterLink) => T | Promise<T>): Promise<T> {
  const link = await openLink(dir);
  try {
    return await work(link);
  } finally {
    link.close();
  }
}

export function viewOf(dir: string): Promise<View> {
  return withLink(dir, (link) => link.view);
}

export async function connectClient(
  dir: string,
  options: Pick<ClientOptions, 'deadlineMs' | 'log' | 'cacheMs'> = {},
  role = 'client',
): Promise<Client> {
  const { Client } = await import('../../client-fuse/core/client.js');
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

/** For a command that is given a path on a mount. */
export async function withPath<T>(path: string, work: (client: Client, attr: Attr) => Promise<T>): Promise<T> {
  const seen = await stat(path).catch((error: unknown) => {
    const dead = codeOf(error) === 'ENOTCONN';
    throw new Error(
      dead ? `the mount of ${path} is dead; mount it again` : `cannot find ${path} (${codeOf(error)}); check the path`,
    );
  });
  const mount = await mountOf(path);
  if (!mount) throw new Error(`${path} is not on a motleyfs mount; "motley status" lists the mounts`);
  return withClient(mount.clusterDir, async (client) => {
    const attr = await findPath(client, mount.inside);
    if (!attr) throw new Error(`${path} has been removed; check the path`);
    // The mount may know of writes that it has not published yet.
    return work(client, { ...attr, size: Math.max(attr.size, seen.size) });
  });
}
