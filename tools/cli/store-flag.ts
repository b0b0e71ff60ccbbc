import { messageOf } from '../../base/errno.js';
import { UsageError } from '../../base/usage-error.js';
import { storeUrlOf } from '../../mds/store/locate.js';
import { parseStoreUrl } from '../../mds/store/url.js';

/** A store as the command line names it: there, a relative SQLite path starts from the working directory. */
export function parseStoreFlag(text: string): string {
  const store = storeUrlOf('.', { store: text });
  try {
    parseStoreUrl(store);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
  return store;
}
