import { tryWithin } from '../../base/timing.js';
import { clusterCalls } from '../../wire/calls/cluster.js';
import { ClusterLink, rethrowIfRefused } from '../../wire/cluster-link.js';
import type { View } from '../../wire/model/view.js';
import type { Peer } from '../../wire/peer.js';

/** For `status`, `top` and `doctor`, which must answer when the servers do not. */

const MAX_UNSETTLED = 10_000;
const MEMBERS_ASKED = 3;

/** Undefined if no metadata server answers in time. Fails only if they refuse us. */
export async function viewWithin(timeoutMs: number, link: ClusterLink): Promise<View | undefined> {
  const asked = link.refresh().then(
    () => ({ view: link.view, error: undefined }),
    (error: unknown) => ({ view: undefined, error }),
  );
  const answer = await tryWithin(timeoutMs, asked);
  rethrowIfRefused(answer?.error);
  return answer?.view;
}

/** The answer of whichever live metadata server of `view` is first. */
export function askAny<T>(link: ClusterLink, view: View | undefined, question: (peer: Peer) => Promise<T>): Promise<T> {
  const members = view?.members.filter(({ alive }) => alive).slice(0, MEMBERS_ASKED) ?? [];
  return Promise.any(members.map((member) => question(link.members.get(member))));
}

/** The inode numbers of up to 10,000 files that have a stale copy or a migration under way. */
export function unsettledOn(peer: Peer): Promise<number[]> {
  return peer.call(clusterCalls, 'inodes', { only: 'unsettled', after: 0, limit: MAX_UNSETTLED });
}

/** Each id once, in the order of the lists. */
export function idsIn(...lists: (readonly { id: string }[] | undefined)[]): string[] {
  return [...new Set(lists.flatMap((list) => list?.map(({ id }) => id) ?? []))];
}
