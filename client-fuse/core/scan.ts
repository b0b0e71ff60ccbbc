import { codeOf } from '../../base/errno.js';
import { filesetOf } from '../../policy/filesets.js';
import { clusterCalls, type ClusterCalls } from '../../wire/calls/cluster.js';
import { OBJECT_BUCKETS, type DataCalls } from '../../wire/calls/data.js';
import type { Entry, NamespaceCalls } from '../../wire/calls/metadata.js';
import type { Result } from '../../wire/calls/table.js';
import type { ClusterLink } from '../../wire/cluster-link.js';
import { toByteString } from '../../wire/model/basics.js';
import type { FileAtRisk } from '../../wire/model/health.js';
import { isDirectory, ROOT_INO, type Attr } from '../../wire/model/inode.js';
import type { Peer } from '../../wire/peer.js';
import type { Client } from './client.js';

/** Ways through everything that a cluster has. */

const PAGE = 256;
/** For lists of which an item costs the server little. */
const LONG_PAGE = 10_000;

export type InodeDescription = Result<NamespaceCalls, 'describe'>;
export type ListedObject = Result<DataCalls, 'objects'>[number];

/** Undefined if it has been deleted. */
export function describeInode({ session }: Client, ino: number): Promise<InodeDescription | undefined> {
  return session.call('describe', { ino }).catch((error: unknown) => {
    if (codeOf(error) !== 'ESTALE') throw error;
    return undefined;
  });
}

/** In the order of their numbers. */
export async function* scanInodes(
  client: Client,
  only: 'all' | 'unsettled',
  after = 0,
): AsyncGenerator<InodeDescription> {
  for (;;) {
    const page = await client.session.link.callDelegate('inodes', { only, after, limit: PAGE });
    for (const inode of await Promise.all(page.map((ino) => describeInode(client, ino)))) if (inode) yield inode;
    if (page.length < PAGE) return;
    after = page.at(-1) ?? after;
  }
}

export async function inodeNumbers(link: ClusterLink): Promise<number[]> {
  const inos: number[] = [];
  for (let page = LONG_PAGE; page === LONG_PAGE;) {
    const more = await link.callDelegate('inodes', { only: 'all', after: inos.at(-1) ?? 0, limit: LONG_PAGE });
    page = more.length;
    inos.push(...more);
  }
  return inos;
}

export async function* filesAtRisk(
  link: ClusterLink,
  only: 'all' | 'unsettled',
  askServers: boolean,
): AsyncGenerator<FileAtRisk> {
  for (let after: number | null = 0; after !== null;) {
    const page: Result<ClusterCalls, 'atRisk'> = await link.callDelegate('atRisk', { after, only, askServers });
    yield* page.files;
    after = page.next;
  }
}

/** The root's comes first. */
export async function allFilesets(peer: Peer): Promise<number[]> {
  const filesets = [filesetOf(ROOT_INO)];
  for (let page = LONG_PAGE; page === LONG_PAGE;) {
    const more = await peer.call(clusterCalls, 'filesets', { after: filesets.at(-1) ?? 0, limit: LONG_PAGE });
    page = more.length;
    filesets.push(...more);
  }
  return filesets;
}

/** Without "." and "..". */
export async function* entriesIn(client: Client, ino: number): AsyncGenerator<Entry> {
  const directory = client.openDirectory(ino);
  for (let position = 2; ;) {
    const entries = await directory.read(position, false);
    if (entries.length === 0) return;
    yield* entries;
    position += entries.length;
  }
}

/** `path` starts at the file system's root. Symbolic links are not followed. */
export async function findPath({ namespace }: Client, path: string): Promise<Attr | undefined> {
  let found = await namespace.getattr(ROOT_INO);
  for (const name of path.split('/').filter(Boolean)) {
    const next = isDirectory(found.attr) && (await namespace.lookup(found.attr.ino, toByteString(name)));
    if (!next) return undefined;
    found = next;
  }
  return found.attr;
}

export async function* objectsOn({ servers }: Client, server: string): AsyncGenerator<ListedObject> {
  for (let bucket = 0; bucket < OBJECT_BUCKETS; bucket++) {
    for (let after: string | undefined = ''; after !== undefined;) {
      const page: ListedObject[] = await servers.call(server, 'objects', { bucket, after, limit: LONG_PAGE });
      yield* page;
      after = page.length === LONG_PAGE ? page.at(-1)?.file : undefined;
    }
  }
}
