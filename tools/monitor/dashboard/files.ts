import { posix } from 'node:path';
import { messageOf } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { connectClient } from '../../../client-fuse/core/connect.js';
import { describeInode, findPath } from '../../../client-fuse/core/scan.js';
import { mountsFrom } from '../../../client-fuse/mounts.js';
import { isDirectory } from '../../../wire/model/inode.js';
import { fetchLayoutInfo, type LayoutInfo } from '../../admin/layout/show.js';

const ANSWER_MS = 2000;
const LISTED_FILES = 8;

export interface UnsettledFile {
  path: string;
  sizeBytes: number;
  staleOn: string[];
  /** Null unless it is being moved. */
  copiedBytes: number | null;
}

/** A directory has no size. */
export type FoundLayout = { path: string; sizeBytes: number | null; layout: LayoutInfo } | { problem: string };

/** Looks files up through the metadata servers. It never touches a mount, so it needs none, and cannot hang on one. */
export class Files {
  private client: Promise<Client> | undefined;

  constructor(private readonly dir: string) {}

  /** The first few of them; none if their servers are silent. */
  async unsettled(inos: readonly number[]): Promise<UnsettledFile[]> {
    const files = inos.slice(0, LISTED_FILES).map((ino) => tryWithin(ANSWER_MS, this.describe(ino)));
    return (await Promise.all(files)).flatMap((file) => file ?? []);
  }

  /** `typed` starts at the file system's root, or at a mount of it on this machine. */
  async layout(typed: string): Promise<FoundLayout> {
    const found = this.find(posix.join('/', typed)).catch((error: unknown) => ({ problem: messageOf(error) }));
    return (await tryWithin(ANSWER_MS, found)) ?? { problem: "The file's metadata server does not answer." };
  }

  async close(): Promise<void> {
    await tryWithin(ANSWER_MS, Promise.resolve(this.client?.then((client) => client.close())));
  }

  private connected(): Promise<Client> {
    return (this.client ??= connectClient(this.dir, { deadlineMs: ANSWER_MS }).catch((error: unknown) => {
      this.client = undefined;
      throw error;
    }));
  }

  private async describe(ino: number): Promise<UnsettledFile | undefined> {
    const client = await this.connected();
    const { attr, file } = (await describeInode(client, ino)) ?? {};
    if (!attr || !file) return undefined;
    return {
      path: await client.session.pathOf(ino),
      sizeBytes: attr.size,
      staleOn: file.layout.objects.filter(({ stale }) => stale).map(({ server }) => server),
      copiedBytes: file.move && Math.min(attr.size, file.move.cursor),
    };
  }

  private async find(typed: string): Promise<FoundLayout> {
    const mount = mountsFrom(this.dir).find(({ path }) => `${typed}/`.startsWith(`${path}/`));
    const client = await this.connected();
    for (const path of mount ? [typed.slice(mount.path.length) || '/', typed] : [typed]) {
      const attr = await findPath(client, path);
      if (attr)
        return { path, sizeBytes: isDirectory(attr) ? null : attr.size, layout: await fetchLayoutInfo(client, attr) };
    }
    return { problem: `There is no ${typed}; give a path from the root of the file system.` };
  }
}
