// The optional FUSE driver (`motley mount --driver fuse-native`). It mounts through the npm package fuse-native, which
// wraps libfuse 2 and its path-based API, and serves each call with our library (../library/).
//
// operations.ts has the handlers, and narrowing.ts fits our values into the package's narrower fields. package.ts loads
// the package, and workarounds.ts patches its bugs.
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
import { createPatchedFuse } from './workarounds.js';

/** The package does not report an unmount, so we poll the mount table this often. */
const UNMOUNT_POLL_MS = 200;
/** The package's addon truncates a longer mount point or list of options. */
const MAX_ARGUMENT_BYTES = 1000;
/** The package turns bytes that are not UTF-8 into this character, so different names would become the same. */
const REPLACEMENT_CHARACTER = '\ufffd';

/** Adapts a handler to the package's callback style. It also counts the calls, and turns an error into an errno. */
function toOperation(name: string, handler: Handler, calls: Map<string, number>, log: Log): Operation {
  const run = async (args: unknown[]): Promise<Outcome> => {
    if (args.some((arg) => typeof arg === 'string' && arg.includes(REPLACEMENT_CHARACTER))) throw new FsError('EILSEQ');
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

/**
 * The kernel must cache no attributes, because this driver cannot invalidate an outdated size when a file is opened.
 */
function libfuseOptions(options: MountOptions): string {
  return [...commonOptions(options), 'attr_timeout=0', 'entry_timeout=0', 'big_writes', 'use_ino'].join(',');
}

function mountProblem(path: string, options: MountOptions): string | undefined {
  if ([path, libfuseOptions(options)].some((text) => Buffer.byteLength(text) > MAX_ARGUMENT_BYTES))
    return 'the path of the mount or the cluster is too long for the fuse-native driver; mount without --driver';
  return fuseProblem();
}

/**
 * Resolves once the mount serves requests. Every call acts as the user who has mounted, so no other user is admitted.
 */
export async function mountWithFuseNative(client: Client, path: string, options: MountOptions): Promise<Mounted> {
  const problem = mountProblem(path, options);
  if (problem) throw new Error(problem);
  // The kernel has already applied the caller's umask to each mode that we get.
  const fs = new FileSystem(new Connection(client, userOf({ umask: 0 })));
  const calls = new Map<string, number>();
  const operations = Object.entries(handlersOf(fs)).map(
    ([name, handler]) => [name, toOperation(name, handler, calls, client.log)] as const,
  );
  const fuse = createPatchedFuse(loadFuseNative(), path, Object.fromEntries(operations), libfuseOptions(options));
  await promisify(fuse.mount.bind(fuse))().catch((cause: unknown) => {
    const remedy = 'check that "fusermount" is installed, or mount without --driver';
    throw new Error(`fuse-native cannot mount ${path} (${messageOf(cause)}); ${remedy}`, { cause });
  });

  const device = deviceAt(path);
  const isMounted = (): boolean =>
    mountTable().some((mount) => mount.device === device && mount.source === options.clusterDir);
  let pollTimer: NodeJS.Timeout | undefined;
  const ended = new Promise<void>((resolve) => {
    pollTimer = setInterval(() => {
      if (!isMounted()) resolve();
    }, UNMOUNT_POLL_MS);
  });
  const abort = (): void => {
    clearInterval(pollTimer);
    fuse.unmount(() => {
      // This only stops the addon, and the caller does the real unmount (see workarounds.ts). No error matters here.
    });
  };
  return { calls, ended, abort };
}
