import { messageOf, rawCodeOf } from '../../base/errno.js';
import type { Store } from './contract.js';
import { parseStoreUrl, redactStoreUrl } from './url.js';

export interface OpenOptions {
  /** Makes the SQLite file or the PostgreSQL table if it is missing. etcd has nothing to make. */
  create?: boolean;
}

/**
 * Opens the store at one of:
 *
 *     sqlite:/PATH
 *     etcd://HOST:PORT[,HOST:PORT...][/PREFIX]
 *     etcds://HOST:PORT[,HOST:PORT...][/PREFIX][?ca=FILE&cert=FILE&key=FILE]
 *     postgres://USER[:PASSWORD]@HOST[:PORT]/DATABASE[?PARAMETERS]
 *
 * On an etcd that other programs use too, `compact=off` leaves its history for its operator to compact.
 * Without `create`, a store that does not exist gives an error with the code `ENOENT`.
 */
export async function openStore(url: string, { create = false }: OpenOptions = {}): Promise<Store> {
  const address = parseStoreUrl(url);
  try {
    switch (address.engine) {
      case 'sqlite':
        return await (await import('./sqlite/store.js')).openSqlite(address.path, create);
      case 'etcd':
        return await (await import('./etcd/store.js')).openEtcd(address);
      case 'postgres':
        return await (await import('./postgres/store.js')).openPostgres(address.url, create);
    }
  } catch (error) {
    // The cause is left out, as a driver's error may carry the whole URL.
    const message = `cannot open the store ${redactStoreUrl(url)}: ${messageOf(error)}`;
    throw Object.assign(new Error(message), { code: rawCodeOf(error) });
  }
}
