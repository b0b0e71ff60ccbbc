// The handlers that open, list and sync directories.
import { FsError } from '../../base/errno.js';
import { ROOT_INO, type Attr } from '../../wire/model/inode.js';
import { DOT_ENTRIES } from '../core/directory-reader.js';
import { isKernelThread } from './callers.js';
import type { Context, Handler } from './context.js';
import { forKernel } from './names.js';
import { readIn, releaseIn } from './protocol/decode.js';
import { DirentList, openOut } from './protocol/encode.js';
import type { FuseRequest } from './request.js';

/**
 * Like the open of a file, this answers ESTALE if another client may have replaced the name that the kernel has cached.
 */
export const opendir: Handler = async (request, { client, directories, nodes, retries }) => {
  const { ino } = request;
  if (ino !== ROOT_INO && !retries.find(request)) {
    const { attr } = await client.namespace.getattr(ino, request);
    if (nodes.mayHaveOutdatedName(attr) && !isKernelThread(request.pid)) throw new FsError('ESTALE');
  }
  retries.end(request);
  const fh = directories.add(client.openDirectory(ino));
  const openFlags = 0;
  // The kernel sends no RELEASEDIR for a handle that it has not accepted.
  const node = nodes.get(ino);
  if (!request.reply(openOut(fh, openFlags))) directories.remove(fh);
  else if (node) node.listings++;
};

export const releasedir: Handler = (request, { directories, nodes }) => {
  const node = nodes.get(request.ino);
  if (node) node.listings--;
  directories.remove(releaseIn(request).fh);
};

export const fsyncdir: Handler = (request, { client }) => client.namespace.sync(request.ino, request);

/** With `plus`, an entry also carries attributes, and the kernel counts it as a lookup of its name. */
async function listDirectory(request: FuseRequest, context: Context, { plus }: { plus: boolean }): Promise<void> {
  const { client, directories, nodes } = context;
  const { fh, offset, size } = readIn(request);
  const entries = await directories.get(fh).read(offset, plus && client.session.takesLeases, request);
  const list = new DirentList(entries, size, { plus });
  const lookups: { name: string; attr: Attr; timeoutMs: number }[] = [];
  let position = offset;
  for (const entry of entries) {
    if (!list.hasSpaceFor(entry.name)) break;
    position++;
    // The name may have been removed since its page of the listing was fetched. The kernel must not cache it then.
    const found = plus && position > DOT_ENTRIES ? client.cache.lookup(request.ino, entry.name) : undefined;
    if (found?.attr.ino === entry.ino) {
      const cached = forKernel(request, context, found);
      list.add(entry, position, cached, cached.nameValidMs);
      lookups.push({ name: entry.name, attr: found.attr, timeoutMs: cached.nameValidMs });
    } else {
      list.add(entry, position);
    }
  }
  if (!request.reply(list.toBuffer())) return;
  for (const { name, attr, timeoutMs } of lookups) nodes.recordEntry(attr, timeoutMs, { parent: request.ino, name });
}

export const readdir: Handler = (request, context) => listDirectory(request, context, { plus: false });

export const readdirplus: Handler = (request, context) => listDirectory(request, context, { plus: true });
