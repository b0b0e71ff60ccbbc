// After a restore, gives inline files the contents that the journal (journal.ts) has for them.
import { EMPTY } from '../../base/buffers.js';
import { forEachConcurrently } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { DamagedRecordError, decode, keys } from '../../mds/keys.js';

import { isIntact, withChecksums, type Contents } from '../../wire/model/contents.js';
import { MAX_SEGMENT_BYTES } from '../../wire/model/disks.js';
import type { Attr } from '../../wire/model/inode.js';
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

/** Reads the journal twice, so that it never holds more contents than those of one segment. */
export class JournalReplay {
  /** The change time of each file's last version, by inode number. */
  private readonly newest = new Map<number, bigint>();
  private readonly gone = new Set<number>();

  constructor(
    private readonly client: Client,
    private readonly servers: readonly string[],
  ) {}

  /** Finds the last version of each file, and returns the inode numbers of all those in the journal. */
  async scan(): Promise<number[]> {
    for await (const entry of this.entries()) {
      const version = versionIn(entry);
      const [ino] = entry;
      if (version === null) this.gone.add(ino);
      else if (version && version.attr.ctimeNs > (this.newest.get(ino) ?? 0n))
        this.newest.set(ino, version.attr.ctimeNs);
    }
    return [...this.newest.keys(), ...this.gone];
  }

  /**
   * Updates the `known` files. Any other is put into /lost+found, unless it is empty, deleted or has got objects.
   */
  async apply(known: ReadonlySet<number>, withObjects: ReadonlySet<number>): Promise<void> {
    const { client } = this;
    let lostAndFound: Promise<number> | undefined;

    await forEachConcurrently(this.entries(), CALLS_AT_ONCE, async (entry) => {
      const version = versionIn(entry);
      const [ino] = entry;
      if (!version || version.attr.ctimeNs !== this.newest.get(ino)) return;
      if (known.has(ino)) {
        await client.session.call('restoreContents', { ino, ...version });
      } else if (version.attr.size > 0 && !this.gone.has(ino) && !withObjects.has(ino)) {
        lostAndFound ??= ensureLostAndFound(client);
        await client.session.call('recreateInline', { ino: await lostAndFound, name: `#${ino}`, ...version });
      }
    });
  }

  private async *entries(): AsyncGenerator<JournalEntry> {
    const { servers } = this.client;
    const buffer = Buffer.allocUnsafe(MAX_SEGMENT_BYTES);
    for (const server of this.servers) {
      for (const segment of await servers.call(server, 'journalSegments', null)) {
        const bytes = await servers.call(server, 'readJournal', segment, { into: [buffer] });
        yield* entriesOfSegment(buffer.subarray(0, bytes));
      }
    }
  }
}
