// Drops from the kernel's cache what a recalled lease has covered. Attributes need a shared lease on their inode, a
// name needs an access lease on the inode that it leads to, and a missing name needs a shared lease on its directory.
import { sleep, tryWithin } from '../../base/timing.js';
import { NONE, TERM_MS, type Level } from '../../policy/leases/protocol.js';
import { ROOT_INO } from '../../wire/model/inode.js';
import type { Context } from './context.js';
import type { Node } from './nodes.js';

const POLL_MS = 1;
/** The thread that has been given a name is sure to have stored it after this long. */
const STORING_MS = 100;

/** Says whether a request that is waiting for a server may hold the lock of a directory. */
type MayBeLocked = () => boolean;

/** The kernel may not have taken in the reply that has introduced the inode. Then we try again until it has. */
function dropAttributes({ device, nodes }: Context, ino: number): Promise<void> | undefined {
  if (device.invalidateAttributes(ino) || !nodes.get(ino)) return undefined;
  const deadlineMs = performance.now() + TERM_MS;
  return (async () => {
    do await sleep(POLL_MS);
    while (nodes.get(ino) && !device.invalidateAttributes(ino) && performance.now() < deadlineMs);
  })();
}

function dropMissingNames({ device, missingNames }: Context, directory: number): Promise<unknown> | undefined {
  const misses = missingNames.take(directory);
  if (!misses) return undefined;
  const expired = Promise.all([...misses.names].map((name) => device.expireName(directory, name)));
  return tryWithin(misses.untilMs - performance.now(), expired);
}

/**
 * Resolves when the inode's names have expired, or as soon as that may have to wait for a call of our own. The server
 * may be holding that very call back until another mount has confirmed a recall, which is waiting in the same way.
 * While `unconfirmedExpiries` is raised, `getattr` catches the use of an outdated name.
 */
async function dropNames({ device, canExpireNames }: Context, node: Node, mayBeLocked: MayBeLocked): Promise<void> {
  const { cachedNames, namesCachedUntilMs, namedAtMs } = node;
  const names = [...new Map(cachedNames.map((dentry) => [`${dentry.parent}/${dentry.name}`, dentry])).values()];
  const expireAll = (): Promise<unknown> =>
    Promise.all(names.map(({ parent, name }) => device.expireName(parent, name)));
  const confirm = (): number => node.unconfirmedExpiries--;
  node.cachedNames = [];
  node.unconfirmedExpiries++;
  // An older kernel can only drop a name, which would unmount what is mounted on a directory, and break `getcwd` in it.
  if (node.dentry && !canExpireNames) return void setTimeout(confirm, namesCachedUntilMs - performance.now()).unref();

  let isExpired = false;
  const expired = expireAll().then(() => {
    isExpired = true;
  });
  // The kernel sets a name's timeout without a lock, so a reply that it is just taking in can undo the notification.
  const storingMs = namedAtMs + STORING_MS - performance.now();
  const settled = storingMs > 0 ? expired.then(() => sleep(storingMs, null, { ref: false })).then(expireAll) : expired;
  void settled.then(confirm);

  await device.notifierReady();
  while (!isExpired && !mayBeLocked() && performance.now() < namesCachedUntilMs) await tryWithin(POLL_MS, expired);
}

/** Drops what needs more than the level to `keep`. Returns a promise, which never rejects, if that takes time. */
export function invalidate(
  context: Context,
  ino: number,
  keep: Level,
  mayBeLocked: MayBeLocked,
): Promise<unknown> | undefined {
  const node = context.nodes.get(ino);
  if (!node && ino !== ROOT_INO) return undefined;
  const hasNames = node && node.cachedNames.length > 0 && performance.now() < node.namesCachedUntilMs;
  const work = [
    dropAttributes(context, ino),
    dropMissingNames(context, ino),
    keep === NONE && hasNames ? dropNames(context, node, mayBeLocked) : undefined,
  ].filter((promise) => promise !== undefined);
  return work.length > 0 ? Promise.all(work) : undefined;
}
