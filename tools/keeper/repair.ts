import type { Client } from '../../client-fuse/core/client.js';
import { migrate, type MoveOptions } from '../../client-fuse/core/moving/mover.js';
import type { FileLayout, StoredObject } from '../../policy/file-layout.js';
import { MIN_FREE_BYTES } from '../../policy/padp/devices.js';
import { replaceObjects, type Target } from '../../policy/relayout.js';
import { firstObjectId } from '../../policy/servers.js';
import type { FileState } from '../../wire/model/inode.js';
import type { DataServer, View } from '../../wire/model/view.js';

export function targetsOf(view: View, wanted: (server: DataServer) => boolean = () => true): Target[] {
  const servers = view.dataServers.filter(
    (server) => server.alive && server.duty === 'active' && server.freeBytes >= MIN_FREE_BYTES && wanted(server),
  );
  return servers.map(({ id, machine, freeBytes }) => ({ id, host: machine, freeBytes }));
}

/** Whether the object should be made again: it is on a server that is leaving, or it is stale and its server is back. */
export function isUnwanted({ session }: Client, { server, stale }: StoredObject): boolean {
  const known = session.link.dataServer(server);
  return known?.duty !== 'active' || (stale && known.alive);
}

function plan(client: Client, { layout, move }: FileState): FileLayout | undefined {
  if (move) return move.layout;
  const unwanted = (object: StoredObject): boolean => isUnwanted(client, object);
  if (!layout.objects.some(unwanted)) return undefined;
  const target = replaceObjects(layout, unwanted, targetsOf(client.session.link.view), firstObjectId(Math.random()));
  if (!target) throw new Error('no other data server has room for its copy; add one');
  return target;
}

/** Finishes a file's abandoned migration, or replaces its unwanted objects. Returns whether there was anything to do. */
export function settle(client: Client, ino: number, options: MoveOptions): Promise<boolean> {
  return client.files.using(ino, false, ({ placed }) => migrate(placed, options, (state) => plan(client, state)));
}
