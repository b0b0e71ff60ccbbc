import { UsageError } from '../../../base/usage-error.js';
import { filesetOf, ownerOfFileset, rootOf } from '../../../policy/filesets.js';
import { isDirectory } from '../../../wire/model/inode.js';
import { withPath } from '../with-path.js';

/** While a directory is spread, each directory that is created in it becomes the root of a new file set. */
export function setSpread(path: string, on: boolean): Promise<void> {
  return withPath(path, async ({ session }, attr) => {
    if (!isDirectory(attr)) throw new UsageError(`${path} is not a directory; give one`);
    await session.call('setSpread', { ino: attr.ino, spread: on });
    await session.call('sync', { ino: attr.ino });
  });
}

/** Pins a file set to `server`, or removes its pin if `server` is null. Returns the server that owns it now. */
export function setPin(path: string, server: string | null): Promise<string | undefined> {
  return withPath(path, async ({ session }, { ino }) => {
    const fileset = filesetOf(ino);
    if (ino !== rootOf(fileset)) {
      const root = await session.pathOf(rootOf(fileset));
      throw new UsageError(`${path} does not begin a file set; pin the one that it is in, ${root} on the mount`);
    }
    const { placement } = await session.link.callDelegate('pin', { fileset, server });
    return ownerOfFileset(placement, fileset);
  });
}
