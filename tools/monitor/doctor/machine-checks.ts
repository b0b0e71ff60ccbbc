// The checks of this machine's files and processes. They work even if no server is running.

import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { codeOf, messageOf } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import { fuseProblem } from '../../../client-fuse/fusermount.js';
import { mountsFrom } from '../../../client-fuse/mounts.js';
import { findRunning, inspectProcess, mountProcessName } from '../../../daemons/process/processes.js';
import { directoryProblem } from '../../../dataserver/directory.js';
import { storeFileOf, storeUrlOf } from '../../../mds/store/locate.js';
import { redactStoreUrl } from '../../../mds/store/url.js';
import { SECRET_FILE } from '../../../wire/config.js';
import { openEndpoint } from '../../../wire/endpoint.js';
import { S_ISUID } from '../../../wire/model/inode.js';
import { requireUsableStore } from '../health/store-check.js';
import type { ClusterFacts } from './facts.js';
import { findingsOrOk, ok, problem, problemFrom, skipped, warning, type Finding } from './finding.js';

const STORE_TIMEOUT_MS = 5000;

function isDenied(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return false;
  } catch (error) {
    // A missing path is not a problem of permissions. Other checks report it where it matters.
    return codeOf(error) !== 'ENOENT';
  }
}

export function checkFuse(): Finding[] {
  const findings: Finding[] = [];
  const deviceProblem = fuseProblem();
  if (deviceProblem !== undefined) findings.push(problemFrom(deviceProblem, 'load the fuse module'));
  const helper = (process.env.PATH ?? '')
    .split(delimiter)
    .map((dir) => join(dir, 'fusermount3'))
    .find((path) => existsSync(path) && !isDenied(path, constants.X_OK));
  if (!helper) findings.push(problem('fusermount3 is not on the PATH', 'install the package fuse3'));
  else if (process.getuid?.() !== 0 && !(statSync(helper).mode & S_ISUID))
    findings.push(problem(`${helper} is not set-uid, so only root can mount`, `have root run "chmod u+s ${helper}"`));
  return findingsOrOk(findings, '/dev/fuse and fusermount3 are usable');
}

export function localDataDirs({ dir, config, servers }: ClusterFacts): { id: string; path: string }[] {
  return config.dataServers
    .filter(({ id }) => servers.some((server) => server.id === id && server.local))
    .map((entry) => ({ id: entry.id, path: resolve(dir, entry.dir) }));
}

/** Returns the store's directory, if the store is a file and a server of this machine uses it. */
export function localStoreDir({ dir, config, servers }: ClusterFacts): string | undefined {
  const file = storeFileOf(dir, config);
  return file !== undefined && servers.some(({ role, local }) => role === 'mds' && local) ? dirname(file) : undefined;
}

async function checkCredentials(dir: string): Promise<Finding[]> {
  try {
    await openEndpoint(dir, 'doctor');
  } catch (error) {
    return [problemFrom(messageOf(error), 'copy the secret and the certificates again')];
  }
  const secret = join(dir, SECRET_FILE);
  if ((statSync(secret).mode & constants.S_IRWXG) === 0) return [];
  return [warning(`the group of ${secret} can act as any user`, `unless that is meant, run "chmod 600 ${secret}"`)];
}

export async function checkPermissions(facts: ClusterFacts): Promise<Finding[]> {
  const { dir } = facts;
  const findings = await checkCredentials(dir);
  const dataDirs = localDataDirs(facts).map(({ path }) => path);
  for (const path of [dir, join(dir, 'run'), join(dir, 'logs'), localStoreDir(facts), ...dataDirs]) {
    if (path === undefined || !isDenied(path, constants.W_OK | constants.X_OK)) continue;
    findings.push(
      problem(`you may not write to ${path}`, "run this as the cluster's owner, or make the directory writable"),
    );
  }
  return findingsOrOk(findings, 'the secret is private, and the directories are writable');
}

export async function checkStoreUsable({ dir, config, servers }: ClusterFacts): Promise<Finding[]> {
  if (!servers.some(({ role, local }) => role === 'mds' && local))
    return [skipped('no metadata server runs from this directory')];
  const url = storeUrlOf(dir, config);
  const name = redactStoreUrl(url);
  const remedy = url.startsWith('sqlite:')
    ? 'mount its disk, or run "motley store restore"'
    : 'start the database, and check "store" in cluster.json';
  let opened = false;
  const onOpened = (): void => {
    opened = true;
  };
  const finding = requireUsableStore(dir, config, onOpened).then(
    () => ok(`${name} opens, is this cluster's, and is neither damaged nor behind this machine's disks`),
    (error: unknown) => problemFrom(messageOf(error), remedy),
  );
  const early = await tryWithin(STORE_TIMEOUT_MS, finding);
  if (early) return [early];
  // The store has answered, but a large one takes longer than the timeout to verify.
  if (opened) return [await finding];
  return [problem(`${name} gives no answer within ${STORE_TIMEOUT_MS / 1000} s`, remedy)];
}

export function checkDisks(facts: ClusterFacts): Finding[] {
  const dirs = localDataDirs(facts);
  if (dirs.length === 0) return [skipped('no data server runs from this directory')];
  const findings: Finding[] = [];
  for (const { id, path } of dirs) {
    const message = directoryProblem(path, facts.config.id, id);
    if (message !== undefined) findings.push(problemFrom(message, 'mount its disk'));
    else if (!existsSync(join(path, 'objects')))
      findings.push(warning(`${path}, the directory of ${id}, is empty`, 'unless the server is new, mount its disk'));
  }
  return findingsOrOk(findings, 'each data directory belongs to its server');
}

/** This checks only the mounts' processes, because a system call on a stuck mount would hang. */
export function checkMounts({ dir }: ClusterFacts): Finding[] {
  const mounts = mountsFrom(dir);
  const findings: Finding[] = [];
  for (const { path } of mounts) {
    const pid = findRunning(dir, mountProcessName(path))?.pid;
    if (pid === undefined)
      findings.push(problem(`the mount at ${path} is dead`, `run "motley mount ${path} --cluster ${dir} --detach"`));
    else if (inspectProcess(pid)?.state === 'T')
      findings.push(problem(`the mount at ${path} is paused`, `run "kill -CONT ${pid}"`));
  }
  return findingsOrOk(
    findings,
    mounts.length > 0 ? 'each mount has its process' : 'nothing is mounted on this machine',
  );
}
