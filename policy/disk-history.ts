// Detects a disk or a store that has gone back in time, such as one that was restored from an old copy. The disk and
// the store each hold a counter, which advances in three steps: the disk raises it, the store records it, and the disk
// marks it as confirmed. A crash between two steps therefore raises no false alarm.

/** The identity and the counters that are stored on a data server's disk. */
export interface DiskStamp {
  /** A random id. A replacement disk gets a new one. */
  disk: string;
  /** This is raised on the disk first, and is not raised again until the store has recorded it. */
  counter: number;
  /** The last counter that the store is known to have made durable. */
  confirmed: number;
  /** The cluster's epoch when the disk was last served. */
  epoch: number;
}

/** What the store remembers of a server's disk. */
export interface DiskRecord {
  disk: string;
  counter: number;
  epoch: number;
  /** The identity that the next disk gets, once the administrator has asked for a replacement. */
  replacement: string | null;
}

/** `unnumbered` is a directory of format 1, which has no counter. `damaged` means that the stamp cannot be read. */
export type DiskState = DiskStamp | 'blank' | 'unnumbered' | 'damaged';

export type DiskStatus =
  // The disk matches the store's record.
  | 'current'
  // The disk is the new one that the administrator asked for.
  | 'replacement'
  // The disk has no stamp, although the cluster has had this server before.
  | 'blank'
  // The stamp cannot be read.
  | 'damaged'
  // The disk is older than the store's record, or comes from a history that a restore has discarded.
  | 'outdated'
  // Another disk has replaced this one.
  | 'superseded'
  // The store is older than the disk.
  | 'store-outdated';

export interface ClusterHistory {
  clusterEpoch: number;
  /** The last epoch that began with a restore from a backup. Disks are expected to be ahead of that backup. */
  restoredEpoch: number;
  /** Whether the cluster has had a server of this name, perhaps from before disks had records. */
  knowsServer: boolean;
}

export function classifyDisk(state: DiskState, record: DiskRecord | undefined, cluster: ClusterHistory): DiskStatus {
  if (state === 'damaged') return 'damaged';
  if (state === 'blank') return record || cluster.knowsServer ? 'blank' : 'current';
  if (state === 'unnumbered') return record ? 'outdated' : 'current';
  if (state.epoch > cluster.clusterEpoch) return 'store-outdated';
  const fromBeforeRestore = state.epoch < cluster.restoredEpoch;
  if (!record) return state.confirmed === 0 || fromBeforeRestore ? 'current' : 'store-outdated';
  if (state.disk === record.replacement) return 'replacement';

  const sameDisk = state.disk === record.disk;
  if (state.counter < record.counter) return sameDisk ? 'outdated' : 'superseded';
  if (fromBeforeRestore && record.epoch < cluster.restoredEpoch) return 'current';
  const ahead = state.confirmed > record.counter || state.counter > record.counter + 1;
  // A disk that is ahead, but in an epoch that has since ended, is on a discarded branch of the cluster's history.
  if (ahead) return state.epoch < record.epoch ? 'outdated' : 'store-outdated';
  return sameDisk ? 'current' : 'superseded';
}

/** The first counter of a replacement disk. The old disk can be at most one ahead of the record, so this exceeds it. */
export function replacementCounter(record: DiskRecord): number {
  return record.counter + 2;
}
