import { SHARED } from '../../policy/leases/protocol.js';
import type { InodeInfo, ListedEntry, NamespaceCalls } from '../../wire/calls/metadata.js';
import type { Args, Result } from '../../wire/calls/table.js';
import { isDirectory, MAX_NAME_BYTES } from '../../wire/model/inode.js';
import { decode, endOf, keys, PREFIX, type Inode } from '../keys.js';
import type { Caller } from '../leases/leases.js';
import type { Ownership } from '../membership/ownership.js';
import type { Store } from '../store/contract.js';
import { successor } from '../store/pages.js';
import type { Executor } from '../transactions/executor.js';
import { mapTogether, type Transaction } from '../transactions/transaction.js';
import { intactContents } from './inline.js';
import { getDirectory, getInode, type FileInode } from './inodes.js';
import { findEntry } from './names.js';
import type { Templates } from './templates.js';

/** A file's state is sent unasked only if its layout has at most this many objects. */
const MAX_UNASKED_OBJECTS = 16;
/** A reply to `fetch` has about this many bytes of contents at most. */
const MAX_FETCHED_BYTES = 1 << 20;

/** Looks up and lists names. Each inode that it describes comes with a shared lease. */
export class Listing {
  constructor(
    private readonly store: Store,
    private readonly executor: Executor,
    private readonly ownership: Ownership,
    private readonly templates: Templates,
  ) {}

  lookup({ ino, name }: Args<NamespaceCalls, 'lookup'>, caller: Caller): Promise<Result<NamespaceCalls, 'lookup'>> {
    const operation = (tx: Transaction): Result<NamespaceCalls, 'lookup'> => {
      const found = findEntry(tx, ino, name);
      const { attr, entries } = getDirectory(tx, ino);
      tx.offer(attr, SHARED);
      const inode = found && this.readIfServedHere(tx, found.ino);
      // The name is usually looked up in order to open the file, but only a client that caches can use the contents.
      const info = inode ? this.describe(tx, inode, { withContents: caller.use !== 'none' }) : null;
      const entry = found ? { name, ino: found.ino, type: found.type, inode: info } : null;
      return { entry, version: attr.version, entries };
    };
    return this.executor.run(ino, operation, caller);
  }

  /**
   * Lists entries in the order of their names, so the last name is a cursor that survives any change to the directory.
   */
  async list(args: Args<NamespaceCalls, 'list'>, caller: Caller): Promise<Result<NamespaceCalls, 'list'>> {
    const { ino, after, limit, withAttrs } = args;
    const before = await this.executor.run(ino, (tx) => getDirectory(tx, ino), caller);
    const prefix = PREFIX.entries(ino);
    const { schema } = keys.dentry(ino, '');
    const page = await this.store.scan(successor(prefix + after), endOf(prefix), limit);
    const names = page.map(({ key, value }) => ({ name: key.slice(prefix.length), ...decode(schema, value) }));
    const operation = (tx: Transaction): Result<NamespaceCalls, 'list'> => {
      const attr = tx.get(keys.inode(ino))?.attr;
      const isUnchanged = attr?.version === before.attr.version;
      if (isUnchanged) tx.offer(attr, SHARED);
      const entries = mapTogether(names, ({ name, ino, type }): ListedEntry => {
        const inode = withAttrs ? this.readIfServedHere(tx, ino) : undefined;
        return { name, ino, type, inode: inode ? this.describe(tx, inode, { withContents: false }) : null };
      });
      return { parent: before.parent, version: isUnchanged ? attr.version : null, entries };
    };
    return this.executor.run(ino, operation, caller);
  }

  fetch({ ino, others }: Args<NamespaceCalls, 'fetch'>, caller: Caller): Promise<InodeInfo[]> {
    const operation = (tx: Transaction): InodeInfo[] => {
      const first = getInode(tx, ino);
      let leftBytes = MAX_FETCHED_BYTES;
      const rest = mapTogether(others, (other) => this.readIfServedHere(tx, other))
        .filter((inode) => inode !== undefined)
        .filter(({ attr, file }) => file?.inline && (leftBytes -= attr.allocatedBytes) >= 0);
      return [
        { ...this.describe(tx, first, { withContents: true }), file: first.file },
        ...mapTogether(rest, (inode) => this.describe(tx, inode, { withContents: true })),
      ];
    };
    return this.executor.run(ino, operation, caller);
  }

  /** The inode may have been deleted since its entry was read. */
  private readIfServedHere(tx: Transaction, ino: number): Inode | undefined {
    return this.ownership.serves(ino) ? tx.get(keys.inode(ino)) : undefined;
  }

  private describe(tx: Transaction, inode: Inode, { withContents }: { withContents: boolean }): InodeInfo {
    const { attr, file, target, parent, name, spread } = inode;
    const hasContents = withContents && file?.inline && attr.allocatedBytes > 0;
    tx.offer(attr, SHARED);
    return {
      attr,
      file: file && file.layout.objects.length <= MAX_UNASKED_OBJECTS ? file : null,
      learner: file && !file.inline ? this.templates.learnerFor(parent) : null,
      target: withContents || (target?.length ?? 0) <= MAX_NAME_BYTES ? target : null,
      directory: isDirectory(attr) ? { parent, name, spread } : null,
      contents: hasContents ? (intactContents(tx, inode as FileInode) ?? null) : null,
    };
  }
}
