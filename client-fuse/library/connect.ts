import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { codeOf, messageOf } from '../../base/errno.js';
import { linkOptions, uniqueName } from '../../wire/endpoint.js';
import { Client } from '../core/client.js';
import { integer, invalid, MAX_ID } from './arguments.js';
import { Connection } from './connection.js';
import { FileSystem } from './file-system.js';
import { User } from './user.js';

export interface Identity {
  /** Each of these defaults to that of the process. */
  uid?: number;
  gid?: number;
  umask?: number;
  /** Supplementary groups. The default is those of the process, or none if `uid` is given. */
  groups?: readonly number[];
}

export interface ConnectOptions extends Identity {
  /** The cluster's directory, or a copy of its cluster.json and secret. */
  cluster: string;
  /** How long a call waits for an absent server before EIO. The default is 60. */
  timeoutSeconds?: number;
  /** How long directories, and the attributes of open files, are cached. The default is 1. */
  cacheSeconds?: number;
}

/** `process.umask()` would set the mask to read it, under the feet of other threads. */
function processUmask(): number {
  return parseInt(/^Umask:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? '022', 8);
}

export function userOf({ uid, gid, groups, umask }: Identity): User {
  const id = (name: string, value: number | undefined): number => integer(name, value, 0, MAX_ID - 1);
  return new User(
    id('uid', uid ?? process.geteuid?.()),
    id('gid', gid ?? process.getegid?.()),
    (groups ?? (uid === undefined ? process.getgroups?.() : undefined) ?? []).map((group) => id('a group', group)),
    integer('umask', umask ?? processUmask(), 0, 0o777),
  );
}

function inMs(name: string, seconds: number | undefined, min: number, max: number): number | undefined {
  if (seconds === undefined) return undefined;
  if (typeof seconds === 'number' && seconds >= min && seconds <= max) return 1000 * seconds;
  throw invalid(name, `from ${min} to ${max}`, seconds, 'ERR_OUT_OF_RANGE');
}

/** Fails at once, with ECONNREFUSED, if the cluster is not running. */
export async function connect(cluster: string | ConnectOptions): Promise<FileSystem> {
  const options = typeof cluster === 'string' ? { cluster } : cluster;
  if (typeof options?.cluster !== 'string' || options.cluster === '')
    throw invalid('cluster', "the path of a cluster's directory", options?.cluster, 'ERR_INVALID_ARG_TYPE');
  const [dir, user] = [resolve(options.cluster), userOf(options)];
  const deadlineMs = inMs('timeoutSeconds', options.timeoutSeconds, 0.1, 43_200);
  const cacheMs = inMs('cacheSeconds', options.cacheSeconds, 0, 3600);
  const link = await linkOptions(dir, uniqueName('client'));
  try {
    return new FileSystem(new Connection(await Client.connect({ ...link, deadlineMs, cacheMs }), user));
  } catch (cause) {
    if (codeOf(cause) !== 'ERETRY') throw cause;
    const message = `the cluster in ${dir} is not running (${messageOf(cause)}); start it with "motley up ${dir}"`;
    throw Object.assign(new Error(message, { cause }), { code: 'ECONNREFUSED' });
  }
}
