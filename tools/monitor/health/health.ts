// `motley health` reports whether every file is safe. The delegate makes the report, and fetch.ts fetches it. If no
// metadata server answers, store-check.ts looks for the cause in the store.

import { causeAndRemedy, messageOf } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import { withClient } from '../../../client-fuse/core/connect.js';
import { filesAtRisk } from '../../../client-fuse/core/scan.js';
import { findRunning } from '../../../daemons/process/processes.js';
import { storeUrlOf } from '../../../mds/store/locate.js';
import { redactStoreUrl } from '../../../mds/store/url.js';
import { readConfig, type ClusterConfig } from '../../../wire/config.js';
import type { FileAtRisk, Health } from '../../../wire/model/health.js';
import { toolLink } from '../../../wire/open-link.js';
import { findPaths } from '../../admin/paths.js';
import { tryFetchView } from '../query.js';
import { fetchHealth, NO_ANSWER, unknownHealth, withLocalDiskProblems } from './fetch.js';

const VIEW_TIMEOUT_MS = 800;
const STORE_TIMEOUT_MS = 1200;
export const RISKS = ['unreadable', 'shortOfCopies', 'onOneMachine'] as const;
type Risk = (typeof RISKS)[number];

/** When no metadata server answers, the store is the likeliest cause. A machine that runs one can check it directly. */
async function findStoreProblems(dir: string, config: ClusterConfig): Promise<{ what: string; remedy: string }[]> {
  if (config.metadataServers.every(({ id, external }) => external && !findRunning(dir, id))) return [];
  const remedy = 'start the database, and check "store" in cluster.json';
  let opened = false;
  const check = async (): Promise<string[]> => {
    const { requireUsableStore } = await import('./store-check.js');
    try {
      await requireUsableStore(dir, config, () => {
        opened = true;
      });
      return [];
    } catch (error) {
      return [messageOf(error)];
    }
  };
  const messages = await tryWithin(STORE_TIMEOUT_MS, check());
  if (messages) return messages.map((message) => causeAndRemedy(message, remedy));
  // A store that has opened is only taking long to verify, which is no problem.
  if (opened) return [];
  return [causeAndRemedy(`the store ${redactStoreUrl(storeUrlOf(dir, config))} does not answer`, remedy)];
}

/** Returns a report within three seconds, whatever is broken. */
export async function healthOf(dir: string): Promise<Health> {
  try {
    const config = readConfig(dir);
    const link = await toolLink(dir);
    try {
      const view = await tryFetchView(VIEW_TIMEOUT_MS, link);
      const health = view
        ? await fetchHealth(link, view, true)
        : unknownHealth(...(await findStoreProblems(dir, config)), NO_ANSWER);
      return withLocalDiskProblems(health, dir, config, view);
    } finally {
      link.close();
    }
  } catch (error) {
    return unknownHealth(causeAndRemedy(messageOf(error), 'run "motley doctor"'));
  }
}

/** Lists the paths of the files that the report counts. This scans every file, so it can take a long time. */
export function pathsAtRisk(dir: string): Promise<Record<Risk, string[]>> {
  return withClient(dir, async (client) => {
    const files: FileAtRisk[] = [];
    for await (const file of filesAtRisk(client.session.link, 'all', true))
      if (RISKS.some((risk) => file[risk])) files.push(file);
    const paths = await findPaths(
      client,
      files.map(({ ino }) => ino),
    );
    // A file has several paths if it has hard links, and none if it has been deleted.
    const pathsWith = (risk: Risk): string[] =>
      files
        .filter((file) => file[risk])
        .flatMap(({ ino }) => paths.get(ino) ?? [])
        .sort();
    return {
      unreadable: pathsWith('unreadable'),
      shortOfCopies: pathsWith('shortOfCopies'),
      onOneMachine: pathsWith('onOneMachine'),
    };
  });
}
