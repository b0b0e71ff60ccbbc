// The targets of a comparison: mounts of the suite's own cluster, and the file systems that the command line names.
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import type { TemporaryCluster } from '../harness/cluster.js';
import { refuse } from './settings.js';

export interface Target {
  name: string;
  mountPoints: string[];
  /** Whether the mounts are those of the suite's own cluster. */
  isOwn: boolean;
}

/** The flags of `motley mount` for each of the suite's own targets. */
const MOUNT_FLAGS = { motleyfs: [], deferred: ['--deferred'] } satisfies Record<string, string[]>;
export type OwnName = keyof typeof MOUNT_FLAGS;

const isOwnName = (name: string): name is OwnName => Object.hasOwn(MOUNT_FLAGS, name);

/** Returns the names in the environment variable TARGETS, or all of our own if it is not set. */
export function selectOwnTargets(): OwnName[] {
  const known = Object.keys(MOUNT_FLAGS);
  return [...new Set(process.env.TARGETS?.split(',') ?? known)].map((name) =>
    isOwnName(name) ? name : refuse(`TARGETS must list some of ${known.join(',')}, not "${name}"`),
  );
}

export async function mountOwnTarget(cluster: TemporaryCluster, name: OwnName, mounts: number): Promise<Target> {
  const flags: string[] = MOUNT_FLAGS[name];
  // The cluster starts with one mount, which has the defaults.
  const mountPoints = flags.length === 0 ? [cluster.mountPoint] : [];
  while (mountPoints.length < mounts) mountPoints.push(await cluster.mount(`${name}-${mountPoints.length}`, ...flags));
  return { name, mountPoints, isOwn: true };
}

/** Parses an argument of the form NAME=DIR[,DIR]..., and exits if it is not valid. */
export function parseOtherTarget(argument: string): Target {
  const [, name, list] = /^([^=]+)=([^,]+(?:,[^,]+)*)$/.exec(argument) ?? [];
  if (!name || !list) refuse(`"${argument}" does not name a file system; give it as NAME=DIR[,DIR]...`);
  if (isOwnName(name)) refuse(`"${name}" is one of the suite's own targets; choose another name for ${list}`);
  // npm runs the suite in the repository's root, and records where it was called.
  const mountPoints = list.split(',').map((path) => resolve(process.env.INIT_CWD ?? '.', path));
  for (const path of mountPoints) {
    if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) refuse(`${path} is not a directory`);
  }
  return { name, mountPoints, isOwn: false };
}
