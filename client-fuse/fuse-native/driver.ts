import { promisify } from 'node:util';
import { codeOf, ERRNO, FsError, messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import type { Client } from '../core/client.js';
import { commonOptions, fuseProblem } from '../fusermount.js';
import { userOf } from '../library/connect.js';
import { Connection } from '../library/connection.js';
import { FileSystem } from '../library/file-system.js';
import { deviceAt, mountTable } from '../mount-table.js';
import type { Mounted, MountOptions } from '../mounted.js';
import { handlersOf, type Handler, type Outcome } from './operations.js';
import { loadFuseNative, type Operation, type Reply } from './package.js';
import { repairedFuse } from './repairs.js';

/** The package does not say when it has been unmounted. */
const WATCH_MS = 200;
/** The addon cuts off a longer mount point or list of options. */
const MAX_ARGUMENT_BYTES = 1000;
/** Stands for bytes that were not UTF-8, so different names would become one. */
const REPLACEMENT = '\ufffd';

function operation(name: string, handler: Handler, calls: Map<string, number>, log: Log): Operation {
  const run = async (args: unknown[]): Promise<Outcome> => {
    if (args.some((arg) => typeof arg === 'string' && arg.includes(REPLACEMENT))) throw new FsError('EILSEQ');
    return handler(...(args as never[]));
  };
  return (...args) => {
    const reply = args.pop() as Reply;
    calls.set(name, (calls.get(name) ?? 0) + 1);
    run(args).then(
      (result) => (typeof result === 'number' ? reply(result) : reply(0, ...(result ?? []))),
      (error: unknown) => {
        const reason = messageOf(error instanceof Error ? (error.cause ?? error) : error);
        if (codeOf(error) === 'EIO') log.error({ call: name, path: args[0], reason }, 'a call failed');
        reply(-ERRNO[codeOf(error)]);
      },
    );
  };
}

/** The kernel may keep no attributes, since nothing can tell it that a size is outdated when a file is opened. */
function libfuseOptions(options: MountOptions): string {
  return [...commonOptions(options), 'attr_timeout=0', 'entry_timeout=0', 'big_writes', 'use_ino'].join(',');
}

function problemWith(path: string, options: MountOptions): string | undefined {
  if ([path, libfuseOptions(options)].some((text) => Buffer.byteLength(text) > MAX_ARGUMENT_BYTES))
    return 'the path of the mount or the cluster is too long for the fuse-native driver; mount without --driver';
  return fuseProblem();
}

/** Resolves once the mount answers. Every call acts as the user who mounts, so no other user is admitted. */
export async function mountWithFuseNative(client: Client, path: string, options: MountOptions): Promise<Mounted> {
  const problem = problemWith(path, options);
  if (problem) throw new Error(problem);
  // The kernel has applied the caller's umask.
  const fs = new FileSystem(new Connection(client, userOf({ umask: 0 })));
  const calls = new Map<string, number>();
  const operations = Object.entries(handlersOf(fs)).map(
    ([name, handler]) => [name, operation(name, handler, calls, client.log)] as const,
  );
  const fuse = repairedFuse(loadFuseNative(), path, Object.fromEntries(operations), libfuseOptions(options));
  await promisify(fuse.mount.bind(fuse))().catch((cause: unknown) => {
    const remedy = 'check that "fusermount" is installed, or mount without --driver';
    throw new Error(`fuse-native cannot mount ${path} (${messageOf(cause)}); ${remedy}`, { cause });
  });

  const device = deviceAt(path);
  const isMounted = (): boolean =>
    mountTable().some((mount) => mount.device === device && mount.source === options.clusterDir);
  let watch: NodeJS.Timeout | undefined;
  const ended = new Promise<void>((resolve) => (watch = setInterval(() => isMounted() || resolve(), WATCH_MS)));
  const abort = (): void => {
    clearInterval(watch);
    fuse.unmount(() => {});
  };
  return { calls, ended, abort };
}
