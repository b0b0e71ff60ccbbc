import { FsError } from '../../base/errno.js';
import { ROOT_INO, type Attr } from '../../wire/model/inode.js';
import { isKernelThread } from './callers.js';
import { nameLifeMs, type Handler } from './context.js';
import { ENTRY_BYTES, OPEN_OUT_BYTES, writeEntry, writeOpened, writeU64, zeroed } from './protocol.js';

const DIRENT_BYTES = 24;

/** Like the open of a file, this notices a cached name that another client has given to something else. */
export const opendir: Handler = async (request, { client, directories, nodes, repeats }) => {
  const { ino } = request;
  if (ino !== ROOT_INO && !repeats.at(request)) {
    const { attr } = await client.namespace.getattr(ino, request);
    if (nodes.mayBeMisnamed(attr) && !isKernelThread(request.pid)) throw new FsError('ESTALE');
  }
  repeats.end(request);
  const number = directories.add(client.openDirectory(ino));
  if (!request.reply(writeOpened(zeroed(OPEN_OUT_BYTES), 0, number, 0))) directories.take(number);
};

export const releasedir: Handler = (request, { directories }) => directories.take(request.u64(0));

export const fsyncdir: Handler = (request, { client }) => client.namespace.sync(request.ino, request);

export function readdir(plus: boolean): Handler {
  const lead = plus ? ENTRY_BYTES : 0;
  return async (request, context) => {
    const { client, directories, nodes } = context;
    let position = request.u64(8);
    const out = zeroed(request.size(16));
    const given: [string, Attr, number][] = [];
    let at = 0;
    for (const { name, ino, type, attr } of await directories.get(request.u64(0)).read(position, plus, request)) {
      const end = at + lead + Math.ceil((DIRENT_BYTES + name.length) / 8) * 8;
      if (end > out.length) break;
      // The name may have gone since its page was fetched, and the kernel must not be given it to cache.
      const found = plus && attr ? client.namespace.cached(ino) : undefined;
      if (found && found.attr.nameVersion === attr?.nameVersion) {
        const lifeMs = nameLifeMs(request, context, found);
        writeEntry(out, at, found, lifeMs);
        given.push([name, found.attr, lifeMs]);
      }
      writeU64(out, at + lead, ino);
      writeU64(out, at + lead + 8, ++position);
      out.writeUInt32LE(name.length, at + lead + 16);
      out.writeUInt32LE(type >> 12, at + lead + 20);
      out.write(name, at + lead + DIRENT_BYTES, 'latin1');
      at = end;
    }
    if (request.reply(out.subarray(0, at)))
      for (const [name, attr, lifeMs] of given) nodes.count(attr, lifeMs, { parent: request.ino, name });
  };
}
