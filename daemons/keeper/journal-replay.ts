// After a restore, gives inline files the contents that the journal (journal.ts) has for them.
import { EMPTY } from '../../base/buffers.js';
import { codeOf } from '../../base/errno.js';
import { forEachConcurrently } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { DamagedRecordError, decode, keys } from '../../mds/keys.js';
import { isIntact, withChecksums, type Contents } from '../../wire/model/contents.js';
import { MAX_SEGMENT_BYTES } from '../../wire/model/disks.js';
import { withAttrs, type Attr } from '../../wire/model/inode.js';
import { entriesOfSegment, type JournalEntry } from './journal.js';
import { ensureLostAndFound } from './lost-and-found.js';

const CALLS_AT_ONCE = 64;

interface Version {
  attr: Attr;
  contents: Contents;
}

/** Returns null if the file has been deleted or has spilled, and undefined if the entry is damaged. */
function versionIn([ino, storedInode, storedContents]: JournalEntry): Version | null | undefined {
  try {
    const inode = storedInode && decode(keys.inode(ino).schema, storedInode);
    if (!inode?.file?.inline || inode.attr.nlink === 0) return null;
    const contents = storedContents ? decode(keys.contents(ino).schema, storedContents) : withChecksums(EMPTY);
    return inode.attr.ino === ino && isIntact(contents) ? { attr: inode.attr, contents } : undefined;
  } catch (error) {
    if (error instanceof DamagedRecordError) return undefined;
    throw error;
  }
}

/** The servers whose journals were missing at the restore. Programs may have changed the files since `restoredAtNs`. */
export interface Latecomers {
  servers: ReadonlySet<string>;
  restoredAtNs: bigint;
}

/** Reads the journal twice, so that it never holds more contents than those of one segment. */
export class JournalReplay {
  /** The change time of each file's last version before the restore, by inode number. */
  private readonly newest = new Map<number, bigint>();
  private readonly gone = new Set<number>();
  private lostAndFound: Promise<number> | undefined;

  constructor(
    private readonly client: Client,
    private readonly servers: readonly string[],
    private readonly late: Latecomers | undefined,
  ) {}

  /** Finds the last version of each file, and returns the inode numbers of all those in the journal. */
  async scan(): Promise<number[]> {
    for await (const { entry } of this.entries()) {
      const version = versionIn(entry);
      const [ino] = entry;
      if (version === null) this.gone.add(ino);
      else if (version && !this.isAfterRestore(version.attr) && version.attr.ctimeNs > (this.newest.get(ino) ?? 0n))
        this.newest.set(ino, version.attr.ctimeNs);
    }
    return [...this.newest.keys(), ...this.gone];
  }

  /**
   * Updates the `known` files. Any other is put into /lost+found, unless it is empty, deleted or has got objects.
   */
  async apply(known: ReadonlySet<number>, withObjects: ReadonlySet<number>): Promise<void> {
    await forEachConcurrently(this.entries(), CALLS_AT_ONCE, async ({ server, entry }) => {
      const version = versionIn(entry);
      const [ino] = entry;
      if (!version || version.attr.ctimeNs !== this.newest.get(ino)) return;
      if (known.has(ino)) {
        await this.client.session.call('restoreContents', { ino, ...version });
        if (this.late?.servers.has(server)) await this.keepIfOvertaken(version);
      } else if (version.attr.size > 0 && !this.gone.has(ino) && !withObjects.has(ino)) {
        await this.recreate(`#${ino}`, version);
      }
    });
  }

  private isAfterRestore({ ctimeNs }: Attr): boolean {
    return this.late !== undefined && ctimeNs > this.late.restoredAtNs;
  }

  /** If a file has been changed since the restore, nothing says which contents are wanted, so both are kept. */
  private async keepIfOvertaken({ attr, contents }: Version): Promise<void> {
    const { session } = this.client;
    const [current] = await session.call('fetch', { ino: attr.ino, others: [] }).catch((error: unknown) => {
      // The file has just been deleted.
      if (codeOf(error) === 'ESTALE') return [];
      throw error;
    });
    if (!current || !this.isAfterRestore(current.attr) || attr.size === 0) return;
    if (current.contents?.data.equals(contents.data)) return;
    const ino = await session.call('reserveInodes', { ino: await this.findLostAndFound(), count: 1 });
    await this.recreate(`#${attr.ino}.before-restore`, { attr: withAttrs(attr, { ino }), contents });
  }

  private async recreate(name: string, version: Version): Promise<void> {
    await this.client.session.call('recreateInline', { ino: await this.findLostAndFound(), name, ...version });
  }

  private findLostAndFound(): Promise<number> {
    this.lostAndFound ??= ensureLostAndFound(this.client);
    return this.lostAndFound;
  }

  private async *entries(): AsyncGenerator<{ server: string; entry: JournalEntry }> {
    const { servers } = this.client;
    const buffer = Buffer.allocUnsafe(MAX_SEGMENT_BYTES);
    for (const server of this.servers) {
      for (const segment of await servers.call(server, 'journalSegments', null)) {
        const bytes = await servers.call(server, 'readJournal', segment, { into: [buffer] });
        for (const entry of entriesOfSegment(buffer.subarray(0, bytes))) yield { server, entry };
      }
    }
  }
}
