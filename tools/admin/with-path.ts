import { stat } from 'node:fs/promises';
import { codeOf } from '../../base/errno.js';
import type { Client } from '../../client-fuse/core/client.js';
import { withClient } from '../../client-fuse/core/connect.js';
import { findPath } from '../../client-fuse/core/scan.js';
import { mountOf } from '../../client-fuse/mounts.js';
import type { Attr } from '../../wire/model/inode.js';

/** For a command that is given a path on a mount. */
export async function withPath<T>(path: string, work: (client: Client, attr: Attr) => Promise<T>): Promise<T> {
  const seen = await stat(path).catch((error: unknown) => {
    const dead = codeOf(error) === 'ENOTCONN';
    throw new Error(
      dead ? `the mount of ${path} is dead; mount it again` : `cannot find ${path} (${codeOf(error)}); check the path`,
    );
  });
  const mount = await mountOf(path);
  if (!mount) throw new Error(`${path} is not on a motleyfs mount; "motley status" lists the mounts`);
  return withClient(mount.clusterDir, async (client) => {
    const attr = await findPath(client, mount.inside);
    if (!attr) throw new Error(`${path} has been removed; check the path`);
    // The mount may know of writes that it has not published yet.
    return work(client, { ...attr, size: Math.max(attr.size, seen.size) });
  });
}
