// Iterates over everything that a cluster holds, a page at a time: inodes, file sets, directory entries and objects.
import { codeOf } from '../../base/errno.js';
import { at } from '../../policy/assert.js';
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
import { DOT_ENTRIES } from './directory-reader.js';

const PAGE_SIZE = 256;
/** The page size for lists whose items are cheap for the server to produce. */
const LARGE_PAGE_SIZE = 10_000;

export type InodeDescription = Result<NamespaceCalls, 'describe'>;
export type ListedObject = Result<DataCalls, 'objects'>[number];

/** Returns an inode's attributes, layout and last name, or undefined if it has been deleted. */
export function describeInode({ session }: Client, ino: number): Promise<InodeDescription | undefined> {
  return session.call('describe', { ino }).catch((error: unknown) => {
    if (codeOf(error) !== 'ESTALE') throw error;
    // A scan runs while the cluster is in use, so an inode may be deleted after it was listed.
    return undefined;
  });
}

/** Yields the inodes in the order of their numbers. The 'unsettled' ones are those that the keeper has work for. */
export async function* scanInodes(
  client: Client,
  only: 'all' | 'unsettled',
  after = 0,
): AsyncGenerator<InodeDescription> {
  for (;;) {
    const page = await client.session.link.callDelegate('inodes', { only, after, limit: PAGE_SIZE });
    const inodes = await Promise.all(page.map((ino) => describeInode(client, ino)));
    for (const inode of inodes) if (inode) yield inode;
    if (page.length < PAGE_SIZE) return;
    after = at(page, page.length - 1);
  }
}

export async function inodeNumbers(link: ClusterLink): Promise<number[]> {
  const inos: number[] = [];
  for (;;) {
    const after = inos.at(-1) ?? 0;
    const page = await link.callDelegate('inodes', { only: 'all', after, limit: LARGE_PAGE_SIZE });
    inos.push(...page);
    if (page.length !== LARGE_PAGE_SIZE) return inos;
  }
}

/** With `askServers`, the delegate contacts the data servers to see which are up. Otherwise it trusts the view. */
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

/** Returns the numbers of all file sets, starting with that of the root directory. */
export async function allFilesets(peer: Peer): Promise<number[]> {
  const filesets = [filesetOf(ROOT_INO)];
  for (;;) {
    const after = at(filesets, filesets.length - 1);
    const page = await peer.call(clusterCalls, 'filesets', { after, limit: LARGE_PAGE_SIZE });
    filesets.push(...page);
    if (page.length !== LARGE_PAGE_SIZE) return filesets;
  }
}

/** Yields the entries of a directory, except "." and "..". */
export async function* entriesIn(client: Client, ino: number): AsyncGenerator<Entry> {
  const directory = client.openDirectory(ino);
  let position = DOT_ENTRIES;
  for (;;) {
    const entries = await directory.read(position, /* withAttrs */ false);
    if (entries.length === 0) return;
    yield* entries;
    position += entries.length;
  }
}

/** `path` starts at the file system's root. Symbolic links are not followed. */
export async function findPath({ namespace, names }: Client, path: string): Promise<Attr | undefined> {
  let found = await namespace.getattr(ROOT_INO);
  for (const name of path.split('/').filter(Boolean)) {
    if (!isDirectory(found.attr)) return undefined;
    const next = await names.lookup(found.attr.ino, toByteString(name));
    if (!next) return undefined;
    found = next;
  }
  return found.attr;
}

export async function* objectsOn({ servers }: Client, server: string): AsyncGenerator<ListedObject> {
  for (let bucket = 0; bucket < OBJECT_BUCKETS; bucket++) {
    let after = '';
    for (;;) {
      const page: ListedObject[] = await servers.call(server, 'objects', { bucket, after, limit: LARGE_PAGE_SIZE });
      yield* page;
      if (page.length !== LARGE_PAGE_SIZE) break;
      after = at(page, page.length - 1).file;
    }
  }
}
