import { codeOf } from '../../base/errno.js';
import type { Client } from '../../client-fuse/core/client.js';
import { ROOT_INO, S_IFDIR } from '../../wire/model/inode.js';

export const LOST_AND_FOUND = 'lost+found';

/**
 * Returns the inode number of /lost+found, and creates the directory if it is missing. Only root may enter it, because
 * it collects the files of all users.
 */
export async function ensureLostAndFound({ names }: Client): Promise<number> {
  for (;;) {
    const found = await names.lookup(ROOT_INO, LOST_AND_FOUND);
    if (found) return found.attr.ino;
    await names.make(ROOT_INO, LOST_AND_FOUND, { mode: S_IFDIR | 0o700, uid: 0, gid: 0 }).catch((error: unknown) => {
      // If another client has just created the directory, the next lookup finds it.
      if (codeOf(error) !== 'EEXIST') throw error;
    });
  }
}
