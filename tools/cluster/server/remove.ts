import { sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { findRunning } from '../../../daemons/process/processes.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import type { View } from '../../../wire/model/view.js';
import { findMember } from '../../../wire/model/view.js';
import { escapeControls, printNotice } from '../../cli/output.js';
import { deconfigureAndStop } from './add.js';
import { evacuate, pathsOnServer, type EvacuationResult, type MigrationControl } from './migrate.js';

const VIEW_CHANGE_TIMEOUT_MS = 30_000;
const POLL_MS = 50;

async function waitForView(
  link: ClusterLink,
  condition: (view: View) => boolean,
  timeoutMessage: string,
): Promise<void> {
  const deadlineMs = performance.now() + VIEW_CHANGE_TIMEOUT_MS;
  while (!condition(link.view)) {
    if (performance.now() > deadlineMs) throw new Error(timeoutMessage);
    await link.refresh().catch(() => {
      // The server that we asked may be the one that is stopping. Retry until the deadline.
    });
    await sleep(POLL_MS);
  }
}

const isMetadataServer = (link: ClusterLink, id: string): boolean => findMember(link.view, id) !== undefined;

/** Throws if files remain on the server, after listing them. With `ignoreDamaged`, damaged files do not count. */
async function requireEmpty(
  client: Client,
  id: string,
  { remaining }: EvacuationResult,
  { ignoreDamaged }: { ignoreDamaged: boolean },
): Promise<void> {
  const blocking = [...remaining].filter(([, { damaged }]) => !(damaged && ignoreDamaged));
  if (blocking.length === 0) return;
  let firstLine: string | undefined;
  for (const [ino, { reason }] of blocking) {
    const line = escapeControls(`${await client.session.pathOf(ino)}: ${reason}`);
    firstLine ??= line;
    // A single file is named in the error, so it needs no list.
    if (blocking.length > 1) printNotice(line);
  }
  const stay = blocking.length === 1 ? `one file stays on ${id}` : `${blocking.length} files stay on ${id}`;
  const remedy = blocking.every(([, { damaged }]) => damaged)
    ? `; "motley server remove ${id} --force" migrates what can be read`
    : '';
  throw new Error(`${stay}, and the others have been migrated: ${firstLine}${remedy}`);
}

/** Takes all data or all file sets off a server. Returns the outcome as a sentence for the user. */
export async function drainServer(client: Client, id: string, control: MigrationControl): Promise<string> {
  const { link } = client.session;
  link.updateView(
    await link.callDelegate('setDuty', { id, duty: isMetadataServer(link, id) ? 'drained' : 'draining' }),
  );
  if (!isMetadataServer(link, id)) {
    const evacuation = await evacuate(client, id, control);
    await requireEmpty(client, id, evacuation, { ignoreDamaged: false });
    return `${id} has no data left, and gets no more. Files migrated: ${evacuation.migratedFiles}.`;
  }
  // The handover is complete when the view has no earlier placement left.
  await waitForView(
    link,
    ({ earlier }) => earlier.length === 0,
    `${id} has not released its file sets; see "motley status"`,
  );
  return `${id} has no file sets left.`;
}

async function removeMetadataServer(
  dir: string,
  client: Client,
  id: string,
  control: MigrationControl,
): Promise<string> {
  const { link } = client.session;
  await drainServer(client, id, control);
  const local = findRunning(dir, id) !== undefined;
  const isAlive = (view: View): boolean => !!findMember(view, id)?.alive;
  if (!local && isAlive(link.view)) printNotice(`${id} is drained. If it runs on another machine, stop it there now.`);
  await deconfigureAndStop(dir, id);
  await waitForView(link, (view) => !isAlive(view), `${id} is still running; stop it, and run this again`);
  await link.callDelegate('setDuty', { id, duty: 'gone' });
  return `${id} is removed.`;
}

/**
 * Removes a server from the cluster. `force` allows data to be lost. Returns a sentence that tells the user the
 * outcome.
 */
export async function removeServer(
  dir: string,
  client: Client,
  id: string,
  { force, ...control }: MigrationControl & { force: boolean },
): Promise<string> {
  const { link } = client.session;
  if (isMetadataServer(link, id)) return removeMetadataServer(dir, client, id, control);
  const isUp = (await client.servers.spaces()).has(id);
  // An unknown id takes this branch too, so that the delegate refuses it with its usual message.
  if (isUp || !link.dataServer(id)) {
    link.updateView(await link.callDelegate('setDuty', { id, duty: 'draining' }));
    const evacuation = await evacuate(client, id, { ...control, salvage: force });
    await requireEmpty(client, id, evacuation, { ignoreDamaged: force });
  }
  const lost = await pathsOnServer(client, id, { soleCopy: true });
  if (lost.length > 0 && !force) {
    const files = lost.length === 1 ? lost[0] : `${lost.length} files, such as ${lost[0]}`;
    throw new Error(`${id} is down and has the only copy of parts of ${files}; start it, or give --force to lose them`);
  }
  for (const path of lost) printNotice(escapeControls(`Damaged: ${path}`));
  link.updateView(await link.callDelegate('setDuty', { id, duty: 'removed' }));
  await deconfigureAndStop(dir, id);
  // Whatever still names the server is now rebuilt from the other copies.
  await requireEmpty(client, id, await evacuate(client, id, control), { ignoreDamaged: true });
  return isUp
    ? `${id} is removed. Its directory is no longer used.`
    : `${id} is removed, and its copies have been made again on the others.`;
}
