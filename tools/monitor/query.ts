// The commands in this folder report on a cluster and change nothing in it: status/, health/, top/, dashboard/ and
// doctor/. They must answer even when the servers do not, so every call that they make has a timeout, and a server that
// does not reply is reported instead of failing the command. This file has the queries that they share.

import { tryWithin } from '../../base/timing.js';
import { clusterCalls } from '../../wire/calls/cluster.js';
import { ClusterLink, rethrowIfRefused } from '../../wire/cluster-link.js';
import type { View } from '../../wire/model/view.js';
import type { Peer } from '../../wire/peer.js';

const MAX_UNSETTLED = 10_000;
const MAX_MEMBERS_QUERIED = 3;

/** Returns undefined if no metadata server answers in time. Throws only if the servers refuse our credentials. */
export async function tryFetchView(timeoutMs: number, link: ClusterLink): Promise<View | undefined> {
  const refreshed = link.refresh().then(
    () => ({ view: link.view, error: undefined }),
    (error: unknown) => ({ view: undefined, error }),
  );
  const answer = await tryWithin(timeoutMs, refreshed);
  rethrowIfRefused(answer?.error);
  return answer?.view;
}

/** Sends the query to a few live metadata servers at once, and returns the first reply that succeeds. */
export function queryAnyMds<T>(
  link: ClusterLink,
  view: View | undefined,
  query: (peer: Peer) => Promise<T>,
): Promise<T> {
  const members = view?.members.filter(({ alive }) => alive).slice(0, MAX_MEMBERS_QUERIED) ?? [];
  return Promise.any(members.map((member) => query(link.members.get(member))));
}

/**
 * Returns the inode numbers of up to 10,000 unsettled files. A file is unsettled while the keeper has work to do on it,
 * such as healing a stale copy, or while it is being migrated. The word is also used in the JSON output.
 */
export function listUnsettledFiles(peer: Peer): Promise<number[]> {
  return peer.call(clusterCalls, 'inodes', { only: 'unsettled', after: 0, limit: MAX_UNSETTLED });
}

/** Returns each id once, in the order in which the lists have them. */
export function uniqueIds(...lists: (readonly { id: string }[] | undefined)[]): string[] {
  return [...new Set(lists.flatMap((list) => list?.map(({ id }) => id) ?? []))];
}

export type ServerState = 'up' | 'down' | 'standby';

/** A server in standby is not expected to answer, so it is never shown as down. */
export function serverState({ duty, answers }: { duty: string | undefined; answers: boolean }): ServerState {
  if (duty === 'standby') return 'standby';
  return answers ? 'up' : 'down';
}
