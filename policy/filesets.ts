import { ownerOf, type AnuMap } from './anu/map.js';

/** An inode number is its file set's number times this, plus a count from 1, and stays below 2^53. */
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
  /** Server ids by file set number. A pin counts only while its server is active. */
  pins: Record<string, string>;
}

/** The owner of a file set, or undefined while no server is active. */
export function ownerOfFileset({ map, pins }: Placement, fileset: number): string | undefined {
  const pinned = pins[fileset];
  if (pinned !== undefined && map.partitions.some((partition) => partition?.server === pinned)) return pinned;
  return map.partitions.some((partition) => partition) ? ownerOf(map, String(fileset)) : undefined;
}
