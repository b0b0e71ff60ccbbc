import type { Client } from '../../client-fuse/core/client.js';
import { OBJECT_BUCKETS, type DataCalls } from '../../wire/calls/data.js';
import type { NamespaceCalls } from '../../wire/calls/metadata.js';
import type { Result } from '../../wire/calls/table.js';
import { codeOf } from '../../wire/errno.js';

/** Ways through everything that a cluster has. */

const PAGE = 256;

export type Described = Result<NamespaceCalls, 'describe'>;
export type ListedObject = Result<DataCalls, 'objects'>[number];

/** Undefined if it has been deleted. */
export function describe({ session }: Client, ino: number): Promise<Described | undefined> {
  return session.call('describe', { ino }).catch((error: unknown) => {
    if (codeOf(error) !== 'ESTALE') throw error;
    return undefined;
  });
}

/** In the order of their numbers. */
export async function* inodes(client: Client, only: 'all' | 'unsettled', after = 0): AsyncGenerator<Described> {
  for (;;) {
    const page = await client.session.link.callDelegate('inodes', { only, after, limit: PAGE });
    for (const inode of await Promise.all(page.map((ino) => describe(client, ino)))) if (inode) yield inode;
    if (page.length < PAGE) return;
    after = page.at(-1) ?? after;
  }
}

export async function* objectsOn({ servers }: Client, server: string): AsyncGenerator<ListedObject> {
  for (let bucket = 0; bucket < OBJECT_BUCKETS; bucket++) {
    for (let after: string | undefined = ''; after !== undefined;) {
      const page: ListedObject[] = await servers.call(server, 'objects', { bucket, after, limit: 10_000 });
      yield* page;
      after = page.length === 10_000 ? page.at(-1)?.file : undefined;
    }
  }
}
