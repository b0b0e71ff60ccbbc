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

/** Checks of what is on this machine. They need no server to be running. */

const STORE_MS = 5000;

function isDenied(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return false;
  } catch (error) {
    return codeOf(error) !== 'ENOENT';
  }
}

export function checkFuse(): Finding[] {
  const device = fuseProblem();
  const helper = (process.env.PATH ?? '')
    .split(delimiter)
    .map((dir) => join(dir, 'fusermount3'))
    .find((path) => existsSync(path) && !isDenied(path, constants.X_OK));
  const powerless = !!helper && process.getuid?.() !== 0 && !(statSync(helper).mode & S_ISUID);
  const findings = [
    device !== undefined && problemFrom(device, 'load the fuse module'),
    !helper && problem('fusermount3 is not on the PATH', 'install the package fuse3'),
    powerless && problem(`${helper} is not set-uid, so only root can mount`, `have root run "chmod u+s ${helper}"`),
  ];
  return findingsOrOk(findings, '/dev/fuse and fusermount3 are usable');
}

export function localDataDirs({ dir, config, servers }: ClusterFacts): { id: string; path: string }[] {
  return config.dataServers
    .filter(({ id }) => servers.some((server) => server.id === id && server.local))
    .map((entry) => ({ id: entry.id, path: resolve(dir, entry.dir) }));
}

/** Undefined unless the store is a file that a server of this machine uses. */
export function localStoreDir({ dir, config, servers }: ClusterFacts): string | undefined {
  const file = storeFileOf(dir, config);
  return file !== undefined && servers.some(({ role, local }) => role === 'mds' && local) ? dirname(file) : undefined;
}

export async function checkPermissions(survey: ClusterFacts): Promise<Finding[]> {
  const { dir } = survey;
  const secret = join(dir, SECRET_FILE);
  const unusable = await openEndpoint(dir, 'doctor').then(
    () => undefined,
    (error: unknown) => problemFrom(messageOf(error), 'copy the secret and the certificates again'),
  );
  const shared = !unusable && (statSync(secret).mode & 0o070) !== 0;
  const written = [dir, join(dir, 'run'), join(dir, 'logs'), localStoreDir(survey) ?? []].flat();
  const closed = [...written, ...localDataDirs(survey).map(({ path }) => path)]
    .filter((path) => isDenied(path, constants.W_OK | constants.X_OK))
    .map((path) =>
      problem(`you may not write to ${path}`, "run this as the cluster's owner, or make the directory writable"),
    );
  const findings = [
    unusable,
    shared && warning(`the group of ${secret} can act as any user`, `unless that is meant, run "chmod 600 ${secret}"`),
    ...closed,
  ];
  return findingsOrOk(findings, 'the secret is private, and the directories are writable');
}

export async function checkTheStore({ dir, config, servers }: ClusterFacts): Promise<Finding[]> {
  if (!servers.some(({ role, local }) => role === 'mds' && local))
    return [skipped('no metadata server runs from this directory')];
  const url = storeUrlOf(dir, config);
  const name = redactStoreUrl(url);
  const remedy = url.startsWith('sqlite:')
    ? 'mount its disk, or run "motley store restore"'
    : 'start the database, and check "store" in cluster.json';
  let opened = false;
  const finding = requireUsableStore(dir, config, () => (opened = true)).then(
    () => ok(`${name} opens, is this cluster's, and is neither damaged nor behind this machine's disks`),
    (error: unknown) => problemFrom(messageOf(error), remedy),
  );
  const early = await tryWithin(STORE_MS, finding);
  // A large store takes longer to read whole.
  return [early ?? (opened ? await finding : problem(`${name} is silent for ${STORE_MS / 1000} s`, remedy))];
}

export function checkDisks(survey: ClusterFacts): Finding[] {
  const dirs = localDataDirs(survey);
  if (dirs.length === 0) return [skipped('no data server runs from this directory')];
  const findings = dirs.map(({ id, path }) => {
    const message = directoryProblem(path, survey.config.id, id);
    if (message !== undefined) return problemFrom(message, 'mount its disk');
    const empty = !existsSync(join(path, 'objects'));
    return empty && warning(`${path}, the directory of ${id}, is empty`, 'unless the server is new, mount its disk');
  });
  return findingsOrOk(findings, 'each data directory belongs to its server');
}

/** Looks only at the processes, since a call into a stuck mount would hang. */
export function checkMounts({ dir }: ClusterFacts): Finding[] {
  const mounts = mountsFrom(dir);
  const findings = mounts.map(({ path }) => {
    const pid = findRunning(dir, mountProcessName(path))?.pid;
    if (pid === undefined)
      return problem(`the mount at ${path} is dead`, `run "motley mount ${path} --cluster ${dir} --detach"`);
    return inspectProcess(pid)?.state === 'T' && problem(`the mount at ${path} is paused`, `run "kill -CONT ${pid}"`);
  });
  return findingsOrOk(
    findings,
    mounts.length > 0 ? 'each mount has its process' : 'nothing is mounted on this machine',
  );
}
