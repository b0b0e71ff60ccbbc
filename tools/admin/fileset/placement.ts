import { UsageError } from '../../../base/usage-error.js';
import { filesetOf, ownerOfFileset, rootOf } from '../../../policy/filesets.js';
import { isDirectory } from '../../../wire/model/inode.js';
import { withPath } from '../with-path.js';

export function spread(path: string, on: boolean): Promise<void> {
  return withPath(path, async ({ session }, attr) => {
    if (!isDirectory(attr)) throw new UsageError(`${path} is not a directory; give one`);
    await session.call('setSpread', { ino: attr.ino, spread: on });
    await session.call('sync', { ino: attr.ino });
  });
}

/** A null `server` takes the pin away. Returns the file set's owner. */
export function pin(path: string, server: string | null): Promise<string | undefined> {
  return withPath(path, async ({ session }, { ino }) => {
    const fileset = filesetOf(ino);
    if (ino !== rootOf(fileset)) {
      const top = await session.pathOf(rootOf(fileset));
      throw new UsageError(`${path} does not begin a file set; pin the one that it is in, ${top} on the mount`);
    }
    const { placement } = await session.link.callDelegate('pin', { fileset, server });
    return ownerOfFileset(placement, fileset);
  });
}
