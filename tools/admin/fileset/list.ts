import { withClient } from '../../../client-fuse/core/connect.js';
import { allFilesets } from '../../../client-fuse/core/scan.js';
import type { Session } from '../../../client-fuse/core/session.js';
import { shares } from '../../../policy/anu/map.js';
import { at } from '../../../policy/assert.js';
import { ownerOfFileset, rootOf } from '../../../policy/filesets.js';
import type { Decision } from '../../../wire/model/reports.js';
import type { Member } from '../../../wire/model/view.js';
import { byId } from '../../../wire/model/view.js';
import { escapeControls, formatTable } from '../../cli/output.js';
import { formatSeconds } from '../../cli/units.js';
import { decisionTable } from './decisions.js';

const CONCURRENT_LOOKUPS = 256;

export interface FilesetListing {
  filesets: { id: number; path: string; owner: string | null; pinnedTo: string | null }[];
  /** A server is `idle` if it is able to serve, but tuning has reduced its share to zero. */
  servers: {
    id: string;
    state: Member['duty'] | 'idle' | 'down';
    share: number;
    filesets: number;
    emulated: boolean;
  }[];
  tuning: { enabled: boolean; periodSeconds: number; meanLatencySeconds: number; reason: string };
  decisions: Decision[];
}

async function fetchRootPaths(session: Session, filesets: readonly number[]): Promise<string[]> {
  const paths: string[] = [];
  for (let start = 0; start < filesets.length; start += CONCURRENT_LOOKUPS) {
    const batch = filesets.slice(start, start + CONCURRENT_LOOKUPS);
    paths.push(...(await Promise.all(batch.map((fileset) => session.pathOf(rootOf(fileset))))));
  }
  return paths;
}

function stateOf({ duty, alive }: Member, share: number): FilesetListing['servers'][number]['state'] {
  if (duty !== 'active') return duty;
  if (!alive) return 'down';
  return share > 0 ? 'active' : 'idle';
}

export function listFilesets(dir: string): Promise<FilesetListing> {
  return withClient(dir, async ({ session }) => {
    const { link } = session;
    const ids = await link.retry(() => allFilesets(link.member(link.view.delegate)));
    const paths = await fetchRootPaths(session, ids);
    const { decisions, ...lastPeriod } = (await link.callDelegate('governor', null)).tuning;
    const { placement, members, settings } = link.view;
    const filesets = ids.map((id, index) => ({
      id,
      path: at(paths, index),
      owner: ownerOfFileset(placement, id) ?? null,
      pinnedTo: placement.pins[id] ?? null,
    }));
    const shareOf = shares(placement.map);
    const servers = members.toSorted(byId).map((member) => {
      const { id, emulated } = member;
      const share = shareOf.get(id) ?? 0;
      const owned = filesets.filter(({ owner }) => owner === id).length;
      return { id, state: stateOf(member, share), share, filesets: owned, emulated };
    });
    const tuning = { enabled: settings.tuning, periodSeconds: settings.tuningSeconds, ...lastPeriod };
    return { filesets, servers, tuning, decisions };
  });
}

export function formatFilesets({ filesets, servers, tuning, decisions }: FilesetListing): string {
  const filesetRows = filesets.map(({ id, path, owner, pinnedTo }) => [id, owner ?? '-', pinnedTo ?? '', path]);
  const serverRows = servers.map(({ id, state, share, filesets: owned, emulated }) => [
    id,
    emulated ? `${state}, emulated` : state,
    `${(100 * share).toFixed(1)}%`,
    owned,
  ]);
  const latency = tuning.meanLatencySeconds > 0 ? ` (mean latency ${formatSeconds(tuning.meanLatencySeconds)})` : '';
  return [
    formatTable(['file set', 'owner', 'pinned to', 'path'], filesetRows),
    formatTable(['server', 'state', 'share', 'file sets'], serverRows),
    tuning.enabled
      ? escapeControls(`Tuning is on, with a period of ${tuning.periodSeconds} s: ${tuning.reason}${latency}.`)
      : 'Tuning is off.',
    ...decisionTable(decisions),
  ].join('\n\n');
}
