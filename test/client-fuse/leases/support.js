// This folder tests leases, inline files and `mount --deferred` on real clusters. The library answers recalls on the
// test's own event loop, so the tests make no synchronous calls on a mount.
import local from 'node:fs/promises';
import { join } from 'node:path';
import { connect } from '../../../dist/client-fuse/library/index.js';
import { clusterCalls } from '../../../dist/wire/calls/cluster.js';
import { dataCalls } from '../../../dist/wire/calls/data.js';
import { openLink } from '../../../dist/wire/open-link.js';
import { filesUnder } from '../../support/data.js';

const ONE_PATH_CALLS =
  'appendFile chmod chown lstat mkdir open readdir readFile readlink rmdir stat truncate unlink utimes writeFile';

/** Gives a mount the calls of the library, whose paths start at the cluster's root, so that one test fits both. */
export function mounted(root) {
  const at = (path) => join(root, path);
  const calls = ONE_PATH_CALLS.split(' ').map((call) => [call, (path, ...rest) => local[call](at(path), ...rest)]);
  return {
    ...Object.fromEntries(calls),
    root,
    link: (from, to) => local.link(at(from), at(to)),
    rename: (from, to) => local.rename(at(from), at(to)),
    symlink: (target, path) => local.symlink(target, at(path)),
  };
}

/** Connects the library, and closes it when the test `t` ends. */
export async function library(t, cluster, options = {}) {
  const fs = await connect({ cluster: cluster.dir, ...options });
  t.teardown(() => fs.close());
  return fs;
}

/** Runs `work` with a file that the client `fs` has opened, and closes it. */
export async function withOpen(fs, path, flags, work) {
  const file = await fs.open(path, flags);
  try {
    return await work(file);
  } finally {
    await file.close();
  }
}

/** Reads an open file from its start, in one call. */
export async function readStart(file, bytes = 4096) {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(bytes), 0, bytes, 0);
  return buffer.subarray(0, bytesRead);
}

/** Maps each path below `dir` to the text of a file, to "-> TARGET" for a symbolic link, or to "/" for a directory. */
export async function treeOf(fs, dir) {
  const tree = {};
  for (const entry of await fs.readdir(dir, { withFileTypes: true })) {
    const path = join(dir, entry.name);
    if (entry.isDirectory()) Object.assign(tree, { [path]: '/' }, await treeOf(fs, path));
    else tree[path] = entry.isSymbolicLink() ? `-> ${await fs.readlink(path)}` : await fs.readFile(path, 'utf8');
  }
  return tree;
}

/** Returns the paths of an inode's objects on all data servers. */
export function objectsOfInode(cluster, ino) {
  return filesUnder(join(cluster.dir, 'data')).filter(
    (path) => path.includes('/objects/') && path.includes(`/${ino}.`),
  );
}

export async function isInline(cluster, path) {
  return (await cluster.json('layout', 'get', join(cluster.mnt, path))).inline;
}

/** Returns a function that counts the calls on the namespace, and the requests to data servers, during `work`. */
export async function callCounter(t, cluster) {
  const link = await openLink(cluster.dir, 60_000);
  t.teardown(() => link.close());
  const { servers } = await cluster.status();
  const dataServers = servers.filter(({ id }) => !id.startsWith('mds'));
  const total = async () => {
    const stats = await Promise.all([
      ...link.view.members.map((member) => link.members.get(member).call(clusterCalls, 'stats', null)),
      ...dataServers.map(({ id }) => link.dataPeer(id).call(dataCalls, 'stats', null)),
    ]);
    return stats.reduce((sum, { calls = 0, reads = 0, writes = 0 }) => sum + calls + reads + writes, 0);
  };
  return async (work) => {
    const before = await total();
    await work();
    return (await total()) - before;
  };
}
