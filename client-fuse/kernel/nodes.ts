import { isDirectory, type Attr } from '../../wire/model/inode.js';

/** The kernel starts a name's timeout only when it takes the reply, and rounds it up to a tick of its clock. */
export const TIMEOUT_SLACK_MS = 50;

/** Returns for how long the kernel may cache what a lease covers for `validMs`. */
export function kernelTimeoutMs(validMs: number): number {
  return Math.max(validMs - 2 * TIMEOUT_SLACK_MS, 0);
}

/** A name in a directory. */
export interface Dentry {
  parent: number;
  name: string;
}

/** What the kernel has cached about an inode, as far as we can tell from our replies. */
export interface Node {
  /** How many entries for the inode the kernel has been given, and has not yet forgotten. */
  lookups: number;
  /** The inode's `nameVersion` when a name was last found to lead to it. */
  nameVersion: number;
  /** Until when the kernel may use any name that it has been given for the inode. */
  namesCachedUntilMs: number;
  /** Those names, and when the last of them was given. */
  cachedNames: (Dentry & { untilMs: number })[];
  namedAtMs: number;
  /** How many recalls have been confirmed while the kernel might still use a name that they concern. */
  unconfirmedExpiries: number;
  /** How many descriptors have the directory open. */
  listings: number;
  /** Until when the kernel may use a name from before `nameVersion`, which the inode may have lost. */
  oldNamesCachedUntilMs: number;
  /** The name under which the kernel knows a directory. Other inodes can have several names, and have none here. */
  dentry: Dentry | undefined;
  /**
   * The size that the kernel should have. The kernel ignores attributes that have raced with a change, so we know only
   * that its size lies from `minSize` to `maxSize`.
   */
  size: number;
  minSize: number;
  maxSize: number;
  /** Whether the kernel has ever had any of the file's data in its page cache. */
  hasPages: boolean;
  /** The file's version in the attributes that the kernel was last given. */
  attrVersion: number;
  /** The version of the file's data in the page cache. */
  pagesVersion: number;
}

/** The kernel may use the name until `node.namesCachedUntilMs`. */
function addCachedName(node: Node, { parent, name }: Dentry): void {
  const nowMs = performance.now();
  const names = node.cachedNames;
  // The names are in the order of their expiry.
  while (names[0] && names[0].untilMs <= nowMs) names.shift();
  const last = names.at(-1);
  if (last?.parent === parent && last.name === name) names.pop();
  names.push({ parent, name, untilMs: node.namesCachedUntilMs });
  node.namedAtMs = nowMs;
}

/**
 * The inodes that the kernel has cached. It sends FORGET when it evicts one, so this table is no larger than its cache.
 */
export class Nodes {
  private readonly nodes = new Map<number, Node>();

  get size(): number {
    return this.nodes.size;
  }

  get(ino: number): Node | undefined {
    return this.nodes.get(ino);
  }

  /**
   * Records that the kernel has accepted an entry for the inode. If that has a name, it may cache it for `timeoutMs`.
   */
  recordEntry(attr: Attr, timeoutMs: number, dentry: Dentry | undefined): void {
    const { ino, nameVersion, size } = attr;
    let node = this.nodes.get(ino);
    if (!node) {
      node = {
        lookups: 0,
        nameVersion,
        namesCachedUntilMs: 0,
        cachedNames: [],
        namedAtMs: 0,
        unconfirmedExpiries: 0,
        listings: 0,
        oldNamesCachedUntilMs: 0,
        dentry: undefined,
        size,
        minSize: size,
        maxSize: size,
        hasPages: false,
        attrVersion: 0,
        pagesVersion: 0,
      };
      this.nodes.set(ino, node);
    }
    this.recordAttr(attr);
    node.lookups++;
    if (!dentry) return;
    if (isDirectory(attr)) {
      node.dentry = dentry;
    } else if (nameVersion > node.nameVersion) {
      // This name is current, but the kernel may still have cached another that the file has lost.
      node.oldNamesCachedUntilMs = node.namesCachedUntilMs;
    }
    if (timeoutMs > 0) {
      node.namesCachedUntilMs = Math.max(node.namesCachedUntilMs, performance.now() + timeoutMs + TIMEOUT_SLACK_MS);
      addCachedName(node, dentry);
    }
    node.nameVersion = nameVersion;
  }

  /** Records that the kernel has been given these attributes. */
  recordAttr({ ino, version, size }: Attr): void {
    const node = this.nodes.get(ino);
    if (!node) return;
    node.attrVersion = version;
    node.size = size;
    this.recordPossibleSize(ino, size);
  }

  /** The kernel never ignores the reply to a truncation, so its size is then known exactly. */
  recordTruncation({ ino, size }: Attr): void {
    const node = this.nodes.get(ino);
    if (!node) return;
    node.size = size;
    node.minSize = size;
    node.maxSize = size;
  }

  /** Records that the kernel may have taken `size` as the file's size. */
  recordPossibleSize(ino: number, size: number): void {
    const node = this.nodes.get(ino);
    if (!node) return;
    node.minSize = Math.min(node.minSize, size);
    node.maxSize = Math.max(node.maxSize, size);
  }

  /** After a write or a fallocate, the kernel raises its size to at least the end of the range. */
  recordWriteEnd(ino: number, end: number): void {
    const node = this.nodes.get(ino);
    if (!node) return;
    node.size = Math.max(node.size, end);
    node.minSize = Math.max(node.minSize, end);
    node.maxSize = Math.max(node.maxSize, end);
  }

  /**
   * Records a rename or a removal that went through this mount. The kernel applies it to its own cache, so its names
   * stay current, unless another client has changed one of them before.
   */
  recordNameChange({ ino, nameVersion }: Attr, newDentry?: Dentry): void {
    const node = this.nodes.get(ino);
    if (!node) return;
    if (node.dentry && newDentry) node.dentry = newDentry;
    // A renamed name keeps its timeout.
    if (newDentry) addCachedName(node, newDentry);
    if (node.nameVersion === nameVersion - 1) node.nameVersion = nameVersion;
  }

  /** Whether the kernel may believe that the file ends at `offset`. */
  mayBeEndOfFile(ino: number, offset: number): boolean {
    const node = this.nodes.get(ino);
    return !node || (node.minSize <= offset && offset <= node.maxSize);
  }

  /** Whether the name by which the kernel has found the inode may have been removed or replaced since. */
  mayHaveOutdatedName({ ino, nameVersion }: Attr): boolean {
    const node = this.nodes.get(ino);
    if (!node) return false;
    return node.nameVersion < nameVersion || performance.now() < node.oldNamesCachedUntilMs;
  }

  forget(ino: number, lookups: number): void {
    const node = this.nodes.get(ino);
    if (!node) return;
    node.lookups -= lookups;
    if (node.lookups <= 0) this.nodes.delete(ino);
  }
}
