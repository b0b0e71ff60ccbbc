// The administrative subcommands have a folder each, with their flags in command.ts. They act on a running cluster as
// one of its clients. Those that take a path on a mount start here.
import { stat } from 'node:fs/promises';
import { codeOf } from '../../base/errno.js';
import type { Client } from '../../client-fuse/core/client.js';
import { withClient } from '../../client-fuse/core/connect.js';
import { findPath } from '../../client-fuse/core/scan.js';
import { mountOf } from '../../client-fuse/mounts.js';
import type { Attr } from '../../wire/model/inode.js';

/** Connects to the cluster that is mounted at `path`, and runs `work` with a client and the attributes of `path`. */
export async function withPath<T>(path: string, work: (client: Client, attr: Attr) => Promise<T>): Promise<T> {
  const statOnMount = await stat(path).catch((error: unknown) => {
    const code = codeOf(error);
    if (code === 'ENOTCONN') throw new Error(`the mount of ${path} is dead; mount it again`);
    throw new Error(`cannot find ${path} (${code}); check the path`);
  });
  const mount = await mountOf(path);
  if (!mount) throw new Error(`${path} is not on a motleyfs mount; "motley status" lists the mounts`);
  return withClient(mount.clusterDir, async (client) => {
    const attr = await findPath(client, mount.inside);
    if (!attr) throw new Error(`${path} has been removed; check the path`);
    // The mount may have a larger size that it has not yet flushed to the metadata server.
    return work(client, { ...attr, size: Math.max(attr.size, statOnMount.size) });
  });
}
