// Connections to a cluster for commands that need no client session.
import { codeOf, messageOf } from '../base/errno.js';
import { ClusterLink } from './cluster-link.js';
import { linkOptions, uniqueName } from './endpoint.js';
import type { View } from './model/view.js';

/** This is long enough for a command to outlast a failover, without hanging on a server that is gone for good. */
export const COMMAND_DEADLINE_MS = 15_000;

/** Turns a failure to reach any metadata server into advice to start the cluster. Other errors pass unchanged. */
export function notRunning(dir: string, error: unknown): Error {
  if (codeOf(error) !== 'ERETRY') return error instanceof Error ? error : new Error(messageOf(error));
  return new Error(`the cluster in ${dir} is not running (${messageOf(error)}); start it with "motley up ${dir}"`);
}

/** Returns a link that has not connected to any server yet. The caller must close it. */
export async function toolLink(dir: string, deadlineMs?: number): Promise<ClusterLink> {
  return new ClusterLink({ ...(await linkOptions(dir, uniqueName('tool'))), deadlineMs });
}

/** Returns a link that has fetched the view. The caller must close it. */
export async function openLink(dir: string, deadlineMs = COMMAND_DEADLINE_MS): Promise<ClusterLink> {
  const link = await toolLink(dir, deadlineMs);
  try {
    await link.refresh();
    return link;
  } catch (error) {
    link.close();
    throw notRunning(dir, error);
  }
}

export async function withLink<T>(dir: string, work: (link: ClusterLink) => T | Promise<T>): Promise<T> {
  const link = await openLink(dir);
  try {
    return await work(link);
  } finally {
    link.close();
  }
}

export function viewOf(dir: string): Promise<View> {
  return withLink(dir, (link) => link.view);
}
