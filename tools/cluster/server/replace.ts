import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Client } from '../../../client-fuse/core/client.js';
import { stopProcess } from '../../../daemons/process/processes.js';
import { spawnServer } from '../../../daemons/supervisor/local-servers.js';
import { readConfig } from '../../../wire/config.js';
import { readStamp } from '../../../wire/disk-stamp.js';
import { probe, QUICK_PROBE_SECONDS } from '../../admin/probe/probe.js';
import { waitUntilJoined } from '../start-servers.js';
import { makeDataDirectory } from '../up/create.js';

/**
 * A start can fail because the supervisor started the server just before the replacement was allowed, so it is retried.
 */
const MAX_STARTS = 3;

/**
 * Makes the cluster treat the disk that the server has now as a new, empty one, and restarts the server if it is
 * local. Returns the outcome as a sentence for the user.
 */
export async function replaceDisk(dir: string, client: Client, id: string): Promise<string> {
  const { link } = client.session;
  if (!link.dataServer(id)) throw new Error(`the cluster has no data server ${id}; "motley status" lists them`);
  if ((await client.servers.spaces()).has(id)) {
    if (link.dataServer(id)?.rebuilding) return `${id} is up, and is being rebuilt already.`;
    throw new Error(
      `${id} is up, and its disk is the current one; stop it and change the disk first, or use "motley server drain"`,
    );
  }
  const config = readConfig(dir);
  const entry = config.dataServers.find((server) => server.id === id && !server.external);
  if (entry) {
    if (!existsSync(resolve(dir, entry.dir))) makeDataDirectory(dir, entry);
    // This is only a check. It throws if the disk belongs to another server or holds other files.
    readStamp(resolve(dir, entry.dir), config.id, id);
  }
  const emptiedAtMs = link.dataServer(id)?.emptiedAtMs;
  await link.callDelegate('replaceDisk', id);
  if (!entry) return `Start ${id} on its machine. Its disk will be treated as empty, and its data will be rebuilt.`;

  const local = { id, command: 'dataserver' } as const;
  for (let start = 1; ; start++) {
    await stopProcess(dir, id);
    await spawnServer(dir, local);
    const [failure] = await waitUntilJoined(dir, link, [local]);
    if (!failure) break;
    if (start === MAX_STARTS) throw new Error(failure.reason);
  }
  await link.refresh();
  if (link.dataServer(id)?.emptiedAtMs === emptiedAtMs)
    return `The disk of ${id} is the current one after all, and is served as it is.`;
  await probe(link, QUICK_PROBE_SECONDS, [id]);
  return `${id} is up with an empty disk, and its data is being rebuilt; "motley health" shows the progress.`;
}
