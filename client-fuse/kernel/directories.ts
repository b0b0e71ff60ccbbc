import type { Attr } from '../../wire/model/inode.js';
import type { Handler } from './context.js';
import { ENTRY_BYTES, OPEN_OUT_BYTES, writeEntry, writeOpened, writeU64, zeroed } from './protocol.js';

const DIRENT_BYTES = 24;

export const opendir: Handler = (request, { client, directories }) =>
  request.reply(writeOpened(zeroed(OPEN_OUT_BYTES), 0, directories.add(client.openDirectory(request.ino)), 0));

export const releasedir: Handler = (request, { directories }) => directories.take(request.u64(0));

export const fsyncdir: Handler = (request, { client }) => client.namespace.sync(request.ino, request);

export function readdir(plus: boolean): Handler {
  const lead = plus ? ENTRY_BYTES : 0;
  return async (request, { client, directories, nodes }) => {
    let position = request.u64(8);
    const out = zeroed(request.u32(16));
    const given: Attr[] = [];
    let at = 0;
    for (const { name, ino, type, attr } of await directories.get(request.u64(0)).read(position, plus, request)) {
      const end = at + lead + Math.ceil((DIRENT_BYTES + name.length) / 8) * 8;
      if (end > out.length) break;
      // The name may have gone since its page was fetched, and the kernel must not be given it to cache.
      const found = plus && attr ? client.namespace.cached(ino) : undefined;
      if (found && found.attr.nameVersion === attr?.nameVersion) {
        writeEntry(out, at, found);
        given.push(found.attr);
      }
      writeU64(out, at + lead, ino);
      writeU64(out, at + lead + 8, ++position);
      out.writeUInt32LE(name.length, at + lead + 16);
      out.writeUInt32LE(type >> 12, at + lead + 20);
      out.write(name, at + lead + DIRENT_BYTES, 'latin1');
      at = end;
    }
    if (request.reply(out.subarray(0, at))) for (const attr of given) nodes.count(attr);
  };
}
