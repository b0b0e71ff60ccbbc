import { posix } from 'node:path';
import { messageOf } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { connectClient } from '../../../client-fuse/core/connect.js';
import { describeInode, findPath } from '../../../client-fuse/core/scan.js';
import { mountsFrom } from '../../../client-fuse/mounts.js';
import { isDirectory } from '../../../wire/model/inode.js';
import { fetchLayoutInfo, type LayoutInfo } from '../../admin/layout/show.js';

const REPLY_TIMEOUT_MS = 2000;
const LISTED_FILES = 8;

export interface UnsettledFile {
  path: string;
  sizeBytes: number;
  staleOn: string[];
  /** This is null unless the file is being migrated. */
  copiedBytes: number | null;
}

/** `sizeBytes` is null for a directory, whose layout is the one that its new files get. */
export type FoundLayout = { path: string; sizeBytes: number | null; layout: LayoutInfo } | { problem: string };

/** Looks files up through the metadata servers. It never touches a mount, so it needs none, and cannot hang on one. */
export class FileLookup {
  private client: Promise<Client> | undefined;

  constructor(private readonly dir: string) {}

  /** Describes the first few of the files. A file is left out if its metadata server is unresponsive. */
  async describeUnsettled(inos: readonly number[]): Promise<UnsettledFile[]> {
    const files = inos.slice(0, LISTED_FILES).map((ino) => tryWithin(REPLY_TIMEOUT_MS, this.describe(ino)));
    return (await Promise.all(files)).filter((file) => file !== undefined);
  }

  /** `typedPath` may start at the file system's root, or at one of its mount points on this machine. */
  async findLayout(typedPath: string): Promise<FoundLayout> {
    const found = this.find(posix.join('/', typedPath)).catch((error: unknown) => ({ problem: messageOf(error) }));
    return (await tryWithin(REPLY_TIMEOUT_MS, found)) ?? { problem: "The file's metadata server does not answer." };
  }

  async close(): Promise<void> {
    if (!this.client) return;
    const closed = this.client.then((client) => client.close());
    await tryWithin(REPLY_TIMEOUT_MS, closed);
  }

  /** Connects at the first call. After a failure, the next call tries again. */
  private connect(): Promise<Client> {
    this.client ??= connectClient(this.dir, { deadlineMs: REPLY_TIMEOUT_MS }).catch((error: unknown) => {
      this.client = undefined;
      throw error;
    });
    return this.client;
  }

  private async describe(ino: number): Promise<UnsettledFile | undefined> {
    const client = await this.connect();
    const { attr, file } = (await describeInode(client, ino)) ?? {};
    if (!attr || !file) return undefined;
    return {
      path: await client.session.pathOf(ino),
      sizeBytes: attr.size,
      staleOn: file.layout.objects.filter(({ stale }) => stale).map(({ server }) => server),
      copiedBytes: file.move && Math.min(attr.size, file.move.cursor),
    };
  }

  private async find(typedPath: string): Promise<FoundLayout> {
    const mount = mountsFrom(this.dir).find(({ path }) => `${typedPath}/`.startsWith(`${path}/`));
    const client = await this.connect();
    // A path that starts with a mount point could also exist under that name inside the file system.
    const candidates = mount ? [typedPath.slice(mount.path.length) || '/', typedPath] : [typedPath];
    for (const path of candidates) {
      const attr = await findPath(client, path);
      if (attr)
        return { path, sizeBytes: isDirectory(attr) ? null : attr.size, layout: await fetchLayoutInfo(client, attr) };
    }
    return { problem: `There is no ${typedPath}; give a path from the root of the file system.` };
  }
}
