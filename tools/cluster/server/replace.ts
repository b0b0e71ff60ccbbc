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

/** The supervisor may have started the server just before the replacement was allowed. */
const STARTS = 3;

/** Has the cluster take the server's present disk for a new one. Returns what has happened, as sentences. */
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
    // It fails for another server's disk, and for one that holds other files.
    readStamp(resolve(dir, entry.dir), config.id, id);
  }
  const emptiedAtMs = link.dataServer(id)?.emptiedAtMs;
  await link.callDelegate('replaceDisk', id);
  if (!entry) return `Start ${id} on its machine. It will be served as empty, and what it held will be rebuilt.`;

  const local = { id, command: 'dataserver' } as const;
  for (let start = 1; ; start++) {
    await stopProcess(dir, id);
    await spawnServer(dir, local);
    const [failure] = await waitUntilJoined(dir, link, [local]);
    if (!failure) break;
    if (start === STARTS) throw new Error(failure.reason);
  }
  await link.refresh();
  if (link.dataServer(id)?.emptiedAtMs === emptiedAtMs)
    return `The disk of ${id} is the current one after all, and is served as it is.`;
  await probe(link, QUICK_PROBE_SECONDS, [id]);
  return `${id} is served as empty, and what it held is being rebuilt; "motley health" shows how far that is.`;
}
