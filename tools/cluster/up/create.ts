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

/** Makes a missing data directory if its parent exists. Returns what it has made. */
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

/** Like `makeDataDirectory`, and refuses one that is in use. */
export function claimDataDirectory(clusterDir: string, cluster: string, server: DataConfig): string | undefined {
  const made = makeDataDirectory(clusterDir, server);
  const problem = directoryProblem(resolve(clusterDir, server.dir), cluster, server.id);
  if (problem) throw new Error(problem);
  return made;
}

/** The configuration is written last, so a failure leaves no half of a cluster. */
export async function createCluster(dir: string, config: ClusterConfig): Promise<void> {
  const own = [SECRET_FILE, 'run', 'logs', ...(config.store === DEFAULT_STORE ? ['store'] : [])].map((name) =>
    join(dir, name),
  );
  const inTheWay = own.find((path) => existsSync(path));
  if (inTheWay) throw new Error(`${inTheWay} exists, but ${dir} has no cluster; give an empty directory`);
  try {
    for (const server of config.dataServers) own.push(...[claimDataDirectory(dir, config.id, server) ?? []].flat());
    if (config.store === DEFAULT_STORE) mkdirSync(join(dir, 'store'), { mode: 0o700 });
    const store = await openStore(storeUrlOf(dir, config), { create: true });
    await formatStore(store, config).finally(() => store.close());
    makeSecret(dir);
    await writeConfig(dir, config);
  } catch (error) {
    for (const path of own) rmSync(path, { recursive: true, force: true });
    throw error;
  }
}
