// A file set is a part of the namespace that one metadata server owns as a unit. This file maps inode numbers to file
// sets, and file sets to their owners.

import { ownerOf, type AnuMap } from './anu/map.js';

/** An inode number is `fileset * INODES_PER_FILESET + n`, where n counts from 1. It stays below 2^53. */
export const INODES_PER_FILESET = 2 ** 31;
export const MAX_FILESETS = 2 ** 22;

export function filesetOf(ino: number): number {
  return Math.floor(ino / INODES_PER_FILESET);
}

export function rootOf(fileset: number): number {
  return fileset * INODES_PER_FILESET + 1;
}

/** Which metadata server has which file set. */
export interface Placement {
  map: AnuMap;
  /** File sets that are pinned to a server, by number. A pin overrides the map, but only while its server is active. */
  pins: Record<string, string>;
}

/** The owner of a file set, or undefined while no server is active. */
export function ownerOfFileset({ map, pins }: Placement, fileset: number): string | undefined {
  const pinned = pins[fileset];
  if (pinned !== undefined && map.partitions.some((partition) => partition?.server === pinned)) return pinned;
  return map.partitions.some((partition) => partition !== null) ? ownerOf(map, String(fileset)) : undefined;
}
