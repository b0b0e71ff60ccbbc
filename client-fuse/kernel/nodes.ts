import { isDirectory, type Attr } from '../../wire/model/inode.js';

/** The kernel rounds a name's life up to its clock's tick, and starts it when it takes the reply. */
const NAME_SLACK_MS = 50;

export interface Place {
  parent: number;
  name: string;
}

/** What the kernel believes of an inode. */
interface Node {
  lookups: number;
  /** As of the last time that a name was found to lead here. */
  nameVersion: number;
  /** Until when the kernel may use a name that it was given for the inode, and one from before `nameVersion`. */
  namedUntilMs: number;
  doubtedUntilMs: number;
  /** Where the kernel has a directory. */
  place: Place | undefined;
  /** The size that the kernel should have. It drops an answer that has raced with a change, so it has one within the bounds. */
  size: number;
  leastSize: number;
  greatestSize: number;
  /** Whether it has ever had any of the contents in its page cache. */
  hasPages: boolean;
  /** Of the attributes that it was last given, and of the contents in its page cache. */
  toldVersion: number;
  pagesVersion: number;
}

/** The inodes that the kernel holds. It says when it has forgotten one, so this stays as small as its own cache. */
export class Nodes {
  private readonly nodes = new Map<number, Node>();

  get size(): number {
    return this.nodes.size;
  }

  get(ino: number): Node | undefined {
    return this.nodes.get(ino);
  }

  /** The kernel has been given an entry for the inode, with a name that it may use for `validMs`, if with any. */
  count(attr: Attr, validMs: number, place: Place | undefined): void {
    const { ino, nameVersion, size } = attr;
    let node = this.nodes.get(ino);
    if (!node) {
      node = {
        lookups: 0,
        nameVersion,
        namedUntilMs: 0,
        doubtedUntilMs: 0,
        place: undefined,
        size,
        leastSize: size,
        greatestSize: size,
        hasPages: false,
        toldVersion: 0,
        pagesVersion: 0,
      };
      this.nodes.set(ino, node);
    }
    this.told(attr);
    node.lookups++;
    if (!place) return;
    if (isDirectory(attr)) node.place = place;
    // This name is right, but the kernel may hold another that the file has lost.
    else if (nameVersion > node.nameVersion) node.doubtedUntilMs = node.namedUntilMs;
    if (validMs > 0) node.namedUntilMs = Math.max(node.namedUntilMs, performance.now() + validMs + NAME_SLACK_MS);
    node.nameVersion = nameVersion;
  }

  /** The kernel has been given attributes. It never drops those that answer a truncation. */
  told({ ino, version, size }: Attr, truncated = false): void {
    const node = this.nodes.get(ino);
    if (!node) return;
    node.toldVersion = version;
    node.size = size;
    if (truncated) node.leastSize = node.greatestSize = size;
    else this.mayHaveSize(ino, size);
  }

  mayHaveSize(ino: number, size: number): void {
    const node = this.nodes.get(ino);
    if (!node) return;
    node.leastSize = Math.min(node.leastSize, size);
    node.greatestSize = Math.max(node.greatestSize, size);
  }

  /** The kernel raises its own size after a write. */
  reached(ino: number, end: number): void {
    const node = this.nodes.get(ino);
    if (!node) return;
    node.size = Math.max(node.size, end);
    node.leastSize = Math.max(node.leastSize, end);
    node.greatestSize = Math.max(node.greatestSize, end);
  }

  /** Whether the kernel may take `offset` for the end of the file. */
  mayBeEnd(ino: number, offset: number): boolean {
    const node = this.nodes.get(ino);
    return !node || (node.leastSize <= offset && offset <= node.greatestSize);
  }

  /** Whether the name by which the kernel has come to the inode may be another's by now. */
  mayBeMisnamed({ ino, nameVersion }: Attr): boolean {
    const node = this.nodes.get(ino);
    return !!node && (node.nameVersion < nameVersion || performance.now() < node.doubtedUntilMs);
  }

  /** The kernel has made this change of names itself, so its own are right unless another came before. */
  renamed({ ino, nameVersion }: Attr, to?: Place): void {
    const node = this.nodes.get(ino);
    if (node?.place && to) node.place = to;
    if (node?.nameVersion === nameVersion - 1) node.nameVersion = nameVersion;
  }

  forget(ino: number, lookups: number): void {
    const node = this.nodes.get(ino);
    if (node && (node.lookups -= lookups) <= 0) this.nodes.delete(ino);
  }
}
