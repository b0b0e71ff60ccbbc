import { isDirectory, type Attr } from '../../wire/model/inode.js';
import type { Found } from '../core/namespace.js';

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
  /** The size in the kernel's inode. */
  size: number;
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

  /** The kernel has been given an entry for the inode. */
  count({ attr: { ino, mode, version, nameVersion, size }, validMs }: Found, parent: number, name: string): void {
    let node = this.nodes.get(ino);
    if (!node) {
      node = {
        lookups: 0,
        nameVersion,
        namedUntilMs: 0,
        doubtedUntilMs: 0,
        place: undefined,
        size,
        toldVersion: 0,
        pagesVersion: 0,
      };
      this.nodes.set(ino, node);
    }
    if (isDirectory({ mode })) node.place = { parent, name };
    // This name is right, but the kernel may hold another that the file has lost.
    else if (nameVersion > node.nameVersion) node.doubtedUntilMs = node.namedUntilMs;
    if (validMs > 0) node.namedUntilMs = Math.max(node.namedUntilMs, performance.now() + validMs + NAME_SLACK_MS);
    node.lookups++;
    node.nameVersion = nameVersion;
    node.toldVersion = version;
    node.size = size;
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
