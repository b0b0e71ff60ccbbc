import { withClient } from '../../../client-fuse/core/connect.js';
import { allFilesets } from '../../../client-fuse/core/scan.js';
import type { Session } from '../../../client-fuse/core/session.js';
import { shares } from '../../../policy/anu/map.js';
import { ownerOfFileset, rootOf } from '../../../policy/filesets.js';
import type { Decision } from '../../../wire/model/reports.js';
import type { Member } from '../../../wire/model/view.js';
import { byId } from '../../../wire/model/view.js';
import { escapeControls, formatTable } from '../../cli/output.js';
import { formatSeconds } from '../../cli/units.js';
import { decisionTable } from './decisions.js';

const PATHS_AT_ONCE = 256;

export interface FilesetListing {
  filesets: { id: number; path: string; owner: string | null; pinnedTo: string | null }[];
  /** A server is `idle` if it could serve, and the tuning has left it no share. */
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

async function pathsOf(session: Session, filesets: readonly number[]): Promise<string[]> {
  const paths: string[] = [];
  for (let at = 0; at < filesets.length; at += PATHS_AT_ONCE) {
    const some = filesets.slice(at, at + PATHS_AT_ONCE);
    paths.push(...(await Promise.all(some.map((fileset) => session.pathOf(rootOf(fileset))))));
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
    const paths = await pathsOf(session, ids);
    const { decisions, ...lastRound } = (await link.callDelegate('governor', null)).tuning;
    const { placement, members, settings } = link.view;
    const filesets = ids.map((id, index) => ({
      id,
      path: paths[index] ?? '',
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
    const tuning = { enabled: settings.tuning, periodSeconds: settings.tuningSeconds, ...lastRound };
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
      ? escapeControls(`Tuning is on, in rounds of ${tuning.periodSeconds} s: ${tuning.reason}${latency}.`)
      : 'Tuning is off.',
    ...decisionTable(decisions),
  ].join('\n\n');
}
