// Finds and opens the store that a cluster's configuration names.
import { resolve } from 'node:path';
import { codeOf, messageOf } from '../../base/errno.js';
import type { ClusterConfig } from '../../wire/config.js';
import type { Store } from './contract.js';
import { openStore } from './open.js';

export const DEFAULT_STORE = 'sqlite:store/meta.db';

/** A relative SQLite path starts from the cluster's directory, so that the directory can be moved. */
export function storeUrlOf(dir: string, { store }: Pick<ClusterConfig, 'store'>): string {
  return /^sqlite:[^/]/.test(store) ? `sqlite:${resolve(dir, store.slice('sqlite:'.length))}` : store;
}

/** Opens the cluster's store. If the store is missing, the error says how to get it back. */
export async function openExistingStore(dir: string, config: ClusterConfig): Promise<Store> {
  try {
    return await openStore(storeUrlOf(dir, config));
  } catch (cause) {
    if (codeOf(cause) !== 'ENOENT') throw cause;
    throw new Error(`${messageOf(cause)}; run "motley store restore" if it is lost, or else mount its disk`, { cause });
  }
}

/** Returns the path of the database file, or undefined if the store is not SQLite. */
export function storeFileOf(dir: string, config: ClusterConfig): string | undefined {
  return /^sqlite:(.*)/s.exec(storeUrlOf(dir, config))?.[1];
}

/** Refuses SQLite for metadata servers on several hosts, because its locks work only within one machine. */
export function requireSharedStore({ store, metadataServers }: ClusterConfig): void {
  const hosts = new Set(
    metadataServers.map(({ host }) => (/^(127\.|::1$|localhost$)/.test(host) ? 'localhost' : host)),
  );
  if (!store.startsWith('sqlite:') || hosts.size < 2) return;
  const reason = `the metadata servers are on different hosts (${[...hosts].join(', ')}), and SQLite's locks do not reach from one to another`;
  throw new Error(`${reason}; use an etcd or PostgreSQL store`);
}
