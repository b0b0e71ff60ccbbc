import { messageOf } from '../../base/errno.js';
import { UsageError } from '../../base/usage-error.js';
import { storeUrlOf } from '../../mds/store/locate.js';
import { parseStoreUrl } from '../../mds/store/url.js';

/**
 * Parses the value of `--store`. On the command line a relative SQLite path starts from the working directory, whereas
 * in cluster.json it starts from the cluster's directory, so the path is made absolute here.
 */
export function parseStoreFlag(text: string): string {
  const store = storeUrlOf('.', { store: text });
  try {
    parseStoreUrl(store);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  return store;
}
