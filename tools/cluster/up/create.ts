// Creates the files of a new cluster: its data directories, its store, its secret and cluster.json.

import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { codeOf } from '../../../base/errno.js';
import { directoryProblem } from '../../../dataserver/directory.js';
import { formatStore } from '../../../mds/format.js';
import { DEFAULT_STORE, storeUrlOf } from '../../../mds/store/locate.js';
import { openStore } from '../../../mds/store/open.js';
import { SECRET_FILE, type ClusterConfig, type DataConfig } from '../../../wire/config.js';
import { writeConfig } from '../config-file.js';

/**
 * Creates a server's data directory if it is missing, and returns the topmost directory that it created. A directory
 * with an absolute path is created only if its parent exists, because a missing parent suggests a wrong path.
 */
export function makeDataDirectory(clusterDir: string, server: DataConfig): string | undefined {
  const path = resolve(clusterDir, server.dir);
  try {
    if (path !== server.dir) return mkdirSync(path, { recursive: true, mode: 0o700 });
    if (existsSync(path)) return undefined;
    mkdirSync(path, { mode: 0o700 });
    return path;
  } catch (cause) {
    throw new Error(`cannot make the data directory ${path} (${codeOf(cause)}); check the path`, { cause });
  }
}

export function makeSecret(dir: string): void {
  writeFileSync(join(dir, SECRET_FILE), `${randomBytes(32).toString('base64url')}\n`, { mode: 0o600, flush: true });
}

/** Like `makeDataDirectory`, but throws if the directory belongs to another server or holds other files. */
export function claimDataDirectory(clusterDir: string, cluster: string, server: DataConfig): string | undefined {
  const made = makeDataDirectory(clusterDir, server);
  const problem = directoryProblem(resolve(clusterDir, server.dir), cluster, server.id);
  if (problem) throw new Error(problem);
  return made;
}

/** cluster.json is written last, and a failure removes what was created, so no half-made cluster is left behind. */
export async function createCluster(dir: string, config: ClusterConfig): Promise<void> {
  const names = [SECRET_FILE, 'run', 'logs'];
  if (config.store === DEFAULT_STORE) names.push('store');
  const ownPaths = names.map((name) => join(dir, name));
  const inTheWay = ownPaths.find((path) => existsSync(path));
  if (inTheWay) throw new Error(`${inTheWay} exists, but ${dir} has no cluster; give an empty directory`);
  try {
    for (const server of config.dataServers) {
      const created = claimDataDirectory(dir, config.id, server);
      if (created !== undefined) ownPaths.push(created);
    }
    if (config.store === DEFAULT_STORE) mkdirSync(join(dir, 'store'), { mode: 0o700 });
    const store = await openStore(storeUrlOf(dir, config), { create: true });
    await formatStore(store, config).finally(() => store.close());
    makeSecret(dir);
    await writeConfig(dir, config);
  } catch (error) {
    for (const path of ownPaths) rmSync(path, { recursive: true, force: true });
    throw error;
  }
}
