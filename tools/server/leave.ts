import type { Client } from '../../client-fuse/core/client.js';
import { sleep } from '../../wire/base/timing.js';
import type { ClusterLink } from '../../wire/cluster-link.js';
import { findMember } from '../../wire/model/view.js';
import type { View } from '../../wire/model/view.js';
import { plain, remark } from '../cli/output.js';
import { running } from '../run/processes.js';
import { forget } from './add.js';
import { evacuate, pathsOn, type Evacuated, type Pace } from './data.js';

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
    const line = plain(`${await client.session.pathOf(ino)}: ${reason}`);
    first ||= line;
    if (blocking.length > 1) remark(line);
  }
  if (blocking.length === 0) return;
  const stay = blocking.length === 1 ? `one file stays on ${id}` : `${blocking.length} files stay on ${id}`;
  const remedy = blocking.every(([, { damaged }]) => damaged)
    ? `; "motley server remove ${id} --force" moves what can be read`
    : '';
  throw new Error(`${stay}, and the others have moved: ${first}${remedy}`);
}

/** Returns what has happened, as a sentence. */
export async function drain(client: Client, id: string, pace: Pace): Promise<string> {
  const { link } = client.session;
  link.adopt(await link.callDelegate('setDuty', { id, duty: isMember(link, id) ? 'drained' : 'draining' }));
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

async function removeMember(dir: string, client: Client, id: string, pace: Pace): Promise<string> {
  const { link } = client.session;
  await drain(client, id, pace);
  const local = running(dir, id) !== undefined;
  const isAlive = (view: View): boolean => !!findMember(view, id)?.alive;
  if (!local && isAlive(link.view)) remark(`${id} is drained. If it runs on another machine, stop it there now.`);
  await forget(dir, id);
  await until(link, (view) => !isAlive(view), `${id} is still running; stop it, and run this again`);
  await link.callDelegate('setDuty', { id, duty: 'gone' });
  return `${id} is removed.`;
}

export async function remove(dir: string, client: Client, id: string, force: boolean, pace: Pace): Promise<string> {
  const { link } = client.session;
  if (isMember(link, id)) return removeMember(dir, client, id, pace);
  const answers = (await client.servers.spaces()).has(id);
  if (answers || !link.dataServer(id)) {
    link.adopt(await link.callDelegate('setDuty', { id, duty: 'draining' }));
    await requireEmpty(client, id, await evacuate(client, id, pace, force), force);
  }
  const lost = await pathsOn(client, id, true);
  if (lost.length > 0 && !force) {
    const files = lost.length === 1 ? lost.join() : `${lost.length} files, such as ${lost[0]}`;
    throw new Error(`${id} is down and has the only copy of parts of ${files}; start it, or give --force to lose them`);
  }
  for (const path of lost) remark(plain(`Damaged: ${path}`));
  link.adopt(await link.callDelegate('setDuty', { id, duty: 'removed' }));
  await forget(dir, id);
  await requireEmpty(client, id, await evacuate(client, id, pace), true);
  return answers
    ? `${id} is removed. Its directory is no longer used.`
    : `${id} is removed, and its copies have been made again on the others.`;
}
