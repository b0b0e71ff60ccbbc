import { resolve } from 'node:path';
import type { ClusterConfig } from '../../wire/config.js';

export const DEFAULT_STORE = 'sqlite:store/meta.db';

/** A relative SQLite path starts from the cluster's directory, so that the directory can be moved. */
export function storeUrlOf(dir: string, { store }: Pick<ClusterConfig, 'store'>): string {
  return /^sqlite:[^/]/.test(store) ? `sqlite:${resolve(dir, store.slice('sqlite:'.length))}` : store;
}

/** SQLite's locks work only within one machine. */
export function requireSharedStore({ store, metadataServers }: ClusterConfig): void {
  const hosts = new Set(
    metadataServers.map(({ host }) => (/^(127\.|::1$|localhost$)/.test(host) ? 'localhost' : host)),
  );
  if (!store.startsWith('sqlite:') || hosts.size < 2) return;
  const reason = `the metadata servers are on different hosts (${[...hosts].join(', ')}), and SQLite's locks do not reach from one to another`;
  throw new Error(`${reason}; use an etcd or PostgreSQL store`);
}
