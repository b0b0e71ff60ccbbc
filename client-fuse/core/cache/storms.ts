import { LRUCache } from 'lru-cache';
import type { ByteString } from '../../../wire/model/basics.js';
import type { Attr } from '../../../wire/model/inode.js';

/** A storm lasts this long after its last sign. */
const STORM_MS = 50;
/** A lookup and a change of the same name that are this close together are taken for parts of one system call. */
const SAME_CALL_MS = 20;
/** A storm begins with this many signs. */
const MIN_SIGNS = 4;
const DIRECTORIES = 256;

interface Activity {
  lookup: { name: ByteString; version: number; atMs: number } | undefined;
  signs: number;
  untilMs: number;
}

/**
 * Finds the directories that this client and others are changing at the very same time. Nobody gets a lease on the
 * attributes of such a directory, and the kernel, which needs them for each check of its permissions, would ask twice
 * for every file. The sign of a storm is a foreign change between the lookup of a name and our change of it.
 */
export class Storms {
  private readonly activities = new LRUCache<number, Activity>({ max: DIRECTORIES });

  recordLookup(ino: number, name: ByteString, version: number): void {
    const activity = this.activities.get(ino) ?? { lookup: undefined, signs: 0, untilMs: 0 };
    activity.lookup = { name, version, atMs: performance.now() };
    this.activities.set(ino, activity);
  }

  recordChange({ ino, version }: Attr, name: ByteString): void {
    const activity = this.activities.get(ino);
    const lookup = activity?.lookup;
    const nowMs = performance.now();
    if (!activity || lookup?.name !== name || version <= lookup.version + 1 || nowMs - lookup.atMs > SAME_CALL_MS)
      return;
    activity.signs = nowMs < activity.untilMs ? activity.signs + 1 : 1;
    activity.untilMs = nowMs + STORM_MS;
  }

  isRaging(ino: number): boolean {
    const activity = this.activities.peek(ino);
    return activity !== undefined && activity.signs >= MIN_SIGNS && performance.now() < activity.untilMs;
  }
}
