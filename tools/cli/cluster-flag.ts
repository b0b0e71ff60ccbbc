import { existsSync, realpathSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Option } from 'commander';
import { UsageError } from '../../base/usage-error.js';

/** Where `npm start` keeps its cluster. */
const QUICK_START_DIR = fileURLToPath(new URL('../../../.motley/cluster', import.meta.url));

export interface ClusterFlag {
  cluster?: string;
}

export function clusterOption(): Option {
  return new Option(
    '--cluster <DIR>',
    'use the cluster in this directory (default: $MOTLEY_CLUSTER, or else the cluster that "npm start" made)',
  );
}

/** Makes a path absolute and resolves its symbolic links, because the mount table identifies a cluster by this path. */
export function canonicalPath(dir: string): string {
  return existsSync(dir) ? realpathSync(dir) : resolve(dir);
}

export function clusterDirOf({ cluster }: ClusterFlag): string {
  const dir = cluster ?? (process.env.MOTLEY_CLUSTER || undefined);
  if (dir !== undefined) return canonicalPath(dir);
  if (existsSync(join(QUICK_START_DIR, 'cluster.json'))) return canonicalPath(QUICK_START_DIR);
  throw new UsageError('no cluster is named; give --cluster DIR, or set MOTLEY_CLUSTER');
}
