import { causeAndRemedy, messageOf } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import { withClient } from '../../../client-fuse/core/connect.js';
import { filesAtRisk } from '../../../client-fuse/core/scan.js';
import { findRunning } from '../../../daemons/process/processes.js';
import { storeUrlOf } from '../../../mds/store/locate.js';
import { redactStoreUrl } from '../../../mds/store/url.js';
import { readConfig, type ClusterConfig } from '../../../wire/config.js';
import type { Health } from '../../../wire/model/health.js';
import { toolLink } from '../../../wire/open-link.js';
import { findPaths } from '../../admin/paths.js';
import { viewWithin } from '../ask.js';
import { fetchHealth, NO_ANSWER, unknownHealth, withLocalCauses } from './fetch.js';

const VIEW_MS = 800;
const STORE_MS = 1200;
export const RISKS = ['unreadable', 'shortOfCopies', 'onOneMachine'] as const;

/** When no metadata server answers, the store is the likeliest cause, and a machine that runs one can look at it. */
async function findStoreProblems(dir: string, config: ClusterConfig): Promise<{ what: string; remedy: string }[]> {
  if (config.metadataServers.every(({ id, external }) => external && !findRunning(dir, id))) return [];
  const remedy = 'start the database, and check "store" in cluster.json';
  let opened = false;
  const look = async (): Promise<string> => {
    const { requireUsableStore } = await import('./store-check.js');
    return requireUsableStore(dir, config, () => (opened = true)).then(() => '', messageOf);
  };
  const trouble =
    (await tryWithin(STORE_MS, look())) ??
    (opened ? '' : `the store ${redactStoreUrl(storeUrlOf(dir, config))} does not answer`);
  return trouble ? [causeAndRemedy(trouble, remedy)] : [];
}

/** Answers within three seconds, whatever is broken. */
export async function healthOf(dir: string): Promise<Health> {
  try {
    const config = readConfig(dir);
    const link = await toolLink(dir);
    try {
      const view = await viewWithin(VIEW_MS, link);
      const health = view
        ? await fetchHealth(link, view, true)
        : unknownHealth(...(await findStoreProblems(dir, config)), NO_ANSWER);
      return withLocalCauses(health, dir, config, view);
    } finally {
      link.close();
    }
  } catch (error) {
    return unknownHealth(causeAndRemedy(messageOf(error), 'run "motley doctor"'));
  }
}

/** The paths behind the counts. It looks at every file, so it takes as long as that does. */
export function pathsAtRisk(dir: string): Promise<Record<(typeof RISKS)[number], string[]>> {
  return withClient(dir, async (client) => {
    const files = [];
    for await (const file of filesAtRisk(client.session.link, 'all', true))
      if (RISKS.some((risk) => file[risk])) files.push(file);
    const paths = await findPaths(
      client,
      files.map(({ ino }) => ino),
    );
    const result = { unreadable: [] as string[], shortOfCopies: [] as string[], onOneMachine: [] as string[] };
    for (const risk of RISKS)
      result[risk] = files.flatMap((file) => (file[risk] ? (paths.get(file.ino) ?? []) : [])).sort();
    return result;
  });
}
