import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { codeOf, messageOf } from '../../base/errno.js';
import { linkOptions, uniqueName } from '../../wire/endpoint.js';
import { Client } from '../core/client.js';
import { checkInteger, invalidArgument, MAX_ID } from './arguments.js';
import { Connection } from './connection.js';
import { FileSystem } from './file-system.js';
import { User } from './user.js';

export interface Identity {
  /** `uid`, `gid` and `umask` default to those of the process. */
  uid?: number;
  gid?: number;
  umask?: number;
  /** Supplementary groups. The default is those of the process, or none if `uid` is given. */
  groups?: readonly number[];
}

export interface ConnectOptions extends Identity {
  /** The cluster's directory, or a copy of its cluster.json and secret. */
  cluster: string;
  /** How long a call waits for an unreachable server before it fails with EIO. The default is 60. */
  timeoutSeconds?: number;
  /** With 0, no names, attributes or small files are cached. With any other value they are, until they change. */
  cacheSeconds?: number;
}

const MIN_TIMEOUT_SECONDS = 0.1;
const MAX_TIMEOUT_SECONDS = 12 * 3600;
const MAX_CACHE_SECONDS = 3600;

/** `process.umask()` reads the mask by changing it for a moment, which would affect files that other threads create. */
function processUmask(): number {
  const octal = /^Umask:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1];
  // Linux shows the mask there only from 4.7.
  return octal === undefined ? 0o022 : parseInt(octal, 8);
}

export function userOf({ uid, gid, groups, umask }: Identity): User {
  const checkId = (name: string, value: number | undefined): number => checkInteger(name, value, 0, MAX_ID - 1);
  const defaultGroups = uid === undefined ? process.getgroups?.() : undefined;
  return new User(
    checkId('uid', uid ?? process.geteuid?.()),
    checkId('gid', gid ?? process.getegid?.()),
    (groups ?? defaultGroups ?? []).map((group) => checkId('a group', group)),
    checkInteger('umask', umask ?? processUmask(), 0, 0o777),
  );
}

function secondsToMs(name: string, seconds: number | undefined, min: number, max: number): number | undefined {
  if (seconds === undefined) return undefined;
  if (typeof seconds === 'number' && seconds >= min && seconds <= max) return 1000 * seconds;
  throw invalidArgument(name, `from ${min} to ${max}`, seconds, 'ERR_OUT_OF_RANGE');
}

/** Fails at once, with ECONNREFUSED, if the cluster is not running. */
export async function connect(cluster: string | ConnectOptions): Promise<FileSystem> {
  const options = typeof cluster === 'string' ? { cluster } : cluster;
  if (typeof options?.cluster !== 'string' || options.cluster === '')
    throw invalidArgument('cluster', "the path of a cluster's directory", options?.cluster, 'ERR_INVALID_ARG_TYPE');
  const dir = resolve(options.cluster);
  const user = userOf(options);
  const deadlineMs = secondsToMs('timeoutSeconds', options.timeoutSeconds, MIN_TIMEOUT_SECONDS, MAX_TIMEOUT_SECONDS);
  const cacheMs = secondsToMs('cacheSeconds', options.cacheSeconds, 0, MAX_CACHE_SECONDS);
  const leases = cacheMs === 0 ? 'none' : 'caches';
  const link = await linkOptions(dir, uniqueName('client'));
  try {
    return new FileSystem(new Connection(await Client.connect({ ...link, deadlineMs, leases }), user));
  } catch (cause) {
    if (codeOf(cause) !== 'ERETRY') throw cause;
    const message = `the cluster in ${dir} is not running (${messageOf(cause)}); start it with "motley up ${dir}"`;
    throw Object.assign(new Error(message, { cause }), { code: 'ECONNREFUSED' });
  }
}
