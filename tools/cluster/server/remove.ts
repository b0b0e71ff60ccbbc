import { sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { findRunning } from '../../../daemons/process/processes.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import type { View } from '../../../wire/model/view.js';
import { findMember } from '../../../wire/model/view.js';
import { escapeControls, printNotice } from '../../cli/output.js';
import { deconfigureAndStop } from './add.js';
import { evacuate, pathsOnServer, type Evacuated, type MigrationControl } from './migrate.js';

const PATIENCE_MS = 30_000;

async function until(link: ClusterLink, holds: (view: View) => boolean, complaint: string): Promise<void> {
  for (const giveUpMs = performance.now() + PATIENCE_MS; !holds(link.view); await sleep(50)) {
    if (performance.now() > giveUpMs) throw new Error(complaint);
    await link.refresh().catch(() => {});
  }
}

const isMember = (link: ClusterLink, id: string): boolean => findMember(link.view, id) !== undefined;

/** Lists the files that have stayed on the server, and fails, unless they are all damaged and may be lost. */
async function requireEmpty(client: Client, id: string, { stayed }: Evacuated, loseDamaged: boolean): Promise<void> {
  const blocking = [...stayed].filter(([, { damaged }]) => !damaged || !loseDamaged);
  let first = '';
  for (const [ino, { reason }] of blocking) {
    const line = escapeControls(`${await client.session.pathOf(ino)}: ${reason}`);
    first ||= line;
    if (blocking.length > 1) printNotice(line);
  }
  if (blocking.length === 0) return;
  const stay = blocking.length === 1 ? `one file stays on ${id}` : `${blocking.length} files stay on ${id}`;
  const remedy = blocking.every(([, { damaged }]) => damaged)
    ? `; "motley server remove ${id} --force" moves what can be read`
    : '';
  throw new Error(`${stay}, and the others have moved: ${first}${remedy}`);
}

/** Returns what has happened, as a sentence. */
export async function drainServer(client: Client, id: string, pace: MigrationControl): Promise<string> {
  const { link } = client.session;
  link.updateView(await link.callDelegate('setDuty', { id, duty: isMember(link, id) ? 'drained' : 'draining' }));
  if (!isMember(link, id)) {
    const evacuated = await evacuate(client, id, pace);
    await requireEmpty(client, id, evacuated, false);
    return `${id} has no data left, and gets no more. Files moved: ${evacuated.moved}.`;
  }
  await until(
    link,
    ({ earlier }) => earlier.length === 0,
    `${id} has not let go of its file sets; see "motley status"`,
  );
  return `${id} has no file sets left.`;
}

async function removeMember(dir: string, client: Client, id: string, pace: MigrationControl): Promise<string> {
  const { link } = client.session;
  await drainServer(client, id, pace);
  const local = findRunning(dir, id) !== undefined;
  const isAlive = (view: View): boolean => !!findMember(view, id)?.alive;
  if (!local && isAlive(link.view)) printNotice(`${id} is drained. If it runs on another machine, stop it there now.`);
  await deconfigureAndStop(dir, id);
  await until(link, (view) => !isAlive(view), `${id} is still running; stop it, and run this again`);
  await link.callDelegate('setDuty', { id, duty: 'gone' });
  return `${id} is removed.`;
}

export async function removeServer(
  dir: string,
  client: Client,
  id: string,
  force: boolean,
  pace: MigrationControl,
): Promise<string> {
  const { link } = client.session;
  if (isMember(link, id)) return removeMember(dir, client, id, pace);
  const answers = (await client.servers.spaces()).has(id);
  if (answers || !link.dataServer(id)) {
    link.updateView(await link.callDelegate('setDuty', { id, duty: 'draining' }));
    await requireEmpty(client, id, await evacuate(client, id, pace, force), force);
  }
  const lost = await pathsOnServer(client, id, true);
  if (lost.length > 0 && !force) {
    const files = lost.length === 1 ? lost.join() : `${lost.length} files, such as ${lost[0]}`;
    throw new Error(`${id} is down and has the only copy of parts of ${files}; start it, or give --force to lose them`);
  }
  for (const path of lost) printNotice(escapeControls(`Damaged: ${path}`));
  link.updateView(await link.callDelegate('setDuty', { id, duty: 'removed' }));
  await deconfigureAndStop(dir, id);
  await requireEmpty(client, id, await evacuate(client, id, pace), true);
  return answers
    ? `${id} is removed. Its directory is no longer used.`
    : `${id} is removed, and its copies have been made again on the others.`;
}
