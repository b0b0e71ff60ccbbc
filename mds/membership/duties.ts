// The administrator's edits of the view: duties, pins and settings. Each one runs inside `ViewRecord.update`.
import { FsError } from '../../base/errno.js';
import { at } from '../../policy/assert.js';
import type { DataServer, Member, View } from '../../wire/model/view.js';
import { findDataServer, findMember, settings } from '../../wire/model/view.js';
import { isServing } from './reconcile.js';

/** A server's duty is the role that the administrator gives it. `gone` deletes a metadata server from the view. */
type Duty = Member['duty'] | DataServer['duty'] | 'gone';

export function setDuty(view: View, id: string, duty: Duty): void {
  const member = findMember(view, id);
  const server = findDataServer(view, id);
  if (member && duty !== 'draining' && duty !== 'removed') setMemberDuty(view, member, duty);
  else if (server && (duty === 'active' || duty === 'draining' || duty === 'removed')) setDataDuty(view, server, duty);
  else if (member ?? server) throw new FsError('EINVAL', `${id} cannot be ${duty}`);
  else if (duty !== 'gone') throw new FsError('ENOENT', `the cluster has no server ${id}; "motley status" lists them`);
}

function setMemberDuty(view: View, member: Member, duty: Member['duty'] | 'gone'): void {
  if (duty !== 'active' && !view.members.some((other) => other !== member && isServing(other))) {
    throw new FsError('EBUSY', `${member.id} is the last active metadata server; add another first`);
  }
  if (duty !== 'gone') member.duty = duty;
  else if (member.alive) throw new FsError('EBUSY', `${member.id} is still running; stop it first`);
  else removeMember(view, member.id);
}

function removeMember(view: View, id: string): void {
  view.members = view.members.filter((member) => member.id !== id);
  view.placement.pins = Object.fromEntries(Object.entries(view.placement.pins).filter(([, server]) => server !== id));
}

function setDataDuty(view: View, server: DataServer, duty: DataServer['duty']): void {
  if (server.duty === 'removed' && duty !== 'removed') throw new FsError('EINVAL', `${server.id} has been removed`);
  if (duty !== 'active' && !view.dataServers.some((other) => other !== server && other.duty === 'active')) {
    throw new FsError('EBUSY', `${server.id} is the last active data server; add another first`);
  }
  server.duty = duty;
}

export function requireDataServer(view: View, id: string): DataServer {
  const server = findDataServer(view, id);
  if (!server) throw new FsError('ENOENT', `the cluster has no data server ${id}; "motley status" lists them`);
  return server;
}

export function pinFileset(view: View, fileset: number, server: string | null): void {
  if (server === null) delete view.placement.pins[fileset];
  else if (findMember(view, server)) view.placement.pins[fileset] = server;
  else throw new FsError('ENOENT', `the cluster has no metadata server ${server}; "motley status" lists them`);
}

export function setSettings(view: View, changes: object): void {
  const { data, error } = settings.strict().safeParse({ ...view.settings, ...changes });
  if (!data) {
    const { path, message } = at(error.issues, 0);
    throw new FsError('EINVAL', `${path.join('.')}: ${message}`);
  }
  view.settings = data;
}
