import { LRUCache } from 'lru-cache';
import { FsError } from '../../base/errno.js';
import { Signal } from '../../base/timing.js';
import { filesetOf, ownerOfFileset } from '../../policy/filesets.js';
import type { View } from '../../wire/model/view.js';

const KNOWN_FILESETS = 50_000;

interface FilesetOwner {
  owner: string | undefined;
  /** False during a handover, while an earlier placement gives the file set to another server. */
  handedOver: boolean;
}

/** Decides which file sets this incarnation may serve right now: those that it owns, while its lease lasts. */
export class Ownership {
  /** Until then no other server can have taken over this one's file sets, so its cache is valid. */
  leaseEndMs = 0;
  private readonly changed = new Signal();
  private readonly owners = new LRUCache<number, FilesetOwner>({ max: KNOWN_FILESETS });
  private ended = false;
  private begun = false;
  /** File sets that are leaving, and are served only until clients have sent their delayed changes to them. */
  private readonly lingering = new Set<Set<number>>();

  constructor(
    private readonly self: string,
    private view: View,
  ) {}

  get serverCount(): number {
    return this.view.members.length;
  }

  /** Returns whether this server may have gained or lost file sets. */
  update(view: View): boolean {
    const moved = view.placedEpoch !== this.view.placedEpoch || view.earlier.length !== this.view.earlier.length;
    this.view = view;
    if (moved) this.owners.clear();
    this.changed.notify();
    return moved;
  }

  extendLease(endMs: number): void {
    this.leaseEndMs = endMs;
    this.changed.notify();
  }

  /** Nothing is served before this is called. */
  begin(): void {
    this.begun = true;
    this.changed.notify();
  }

  /**
   * Goes on serving the file sets of `inos` until `done`. Their next owner waits for this server to release them, which
   * must therefore come after the returned promise.
   */
  async linger(inos: readonly number[], done: Promise<void>): Promise<void> {
    const filesets = new Set(inos.map(filesetOf));
    this.lingering.add(filesets);
    await done;
    this.lingering.delete(filesets);
  }

  end(): void {
    this.ended = true;
    this.changed.notify();
  }

  ownerOf(ino: number): string | undefined {
    return this.lookUp(ino).owner;
  }

  /** Whether the inode is this server's, and is not part of a handover. */
  mayGrant(ino: number): boolean {
    const { owner, handedOver } = this.lookUp(ino);
    return owner === this.self && handedOver;
  }

  serves(ino: number): boolean {
    const isOwn = this.mayGrant(ino) || [...this.lingering].some((filesets) => filesets.has(filesetOf(ino)));
    return isOwn && this.begun && !this.ended && performance.now() < this.leaseEndMs;
  }

  /**
   * Waits for a handover to this server, or for a late heartbeat. Fails with ERETRY if another server owns the inode.
   */
  async waitToServe(ino: number, deadlineMs: number): Promise<void> {
    while (!this.serves(ino)) {
      const leftMs = deadlineMs - performance.now();
      if (this.ownerOf(ino) !== this.self) throw new FsError('ERETRY', `${this.self} does not own the file set`);
      if (this.ended || leftMs <= 0) throw new FsError('ERETRY', `${this.self} cannot serve the file set yet`);
      await this.changed.wait(leftMs);
    }
  }

  private lookUp(ino: number): FilesetOwner {
    const fileset = filesetOf(ino);
    let known = this.owners.get(fileset);
    if (!known) {
      const owner = ownerOfFileset(this.view.placement, fileset);
      known = { owner, handedOver: this.view.earlier.every((earlier) => ownerOfFileset(earlier, fileset) === owner) };
      this.owners.set(fileset, known);
    }
    return known;
  }
}
