// Whether a disk and the store belong to the same moment. Each has a counter, and remembers the other's.

/** What a disk says of itself. */
export interface DiskStamp {
  /** Random, and new when the disk is replaced. */
  disk: string;
  /** Raised on the disk first, and never again before the store has recorded it. */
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

/** `unnumbered` is a directory of format 1, and `damaged` one whose stamp cannot be read. */
export type DiskState = DiskStamp | 'blank' | 'unnumbered' | 'damaged';

export type DiskStatus = 'current' | 'replacement' | 'blank' | 'damaged' | 'outdated' | 'superseded' | 'store-outdated';

export interface ClusterHistory {
  clusterEpoch: number;
  /** The last epoch that began from a backup, which the disks are expected to be ahead of. */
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
  // A disk that is ahead in an epoch which has since been left is on a branch of history that was given up.
  if (ahead) return state.epoch < record.epoch ? 'outdated' : 'store-outdated';
  return sameDisk ? 'current' : 'superseded';
}

/** The counter with which a replacement starts: above any that the disk before it can have. */
export function replacementCounter(record: DiskRecord): number {
  return record.counter + 2;
}
