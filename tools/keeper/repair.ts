import type { Client } from '../../client-fuse/core/client.js';
import { migrate, type MoveOptions } from '../../client-fuse/core/moving/mover.js';
import { copyGroups } from '../../client-fuse/core/data/copies.js';
import type { PlacedFile } from '../../client-fuse/core/data/placed-file.js';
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

/** The objects that are their stripe's only good copy, on servers that are `gone`. */
export function soleCopiesOn(layout: FileLayout, gone: (server: string) => boolean): StoredObject[] {
  return copyGroups(layout).flatMap((copies) => (copies.every(({ server }) => gone(server)) ? copies : []));
}

const isRemoved = ({ session }: Client, server: string): boolean => session.link.dataServer(server)?.duty === 'removed';

/** Whether some of the file's data went with a removed server. */
export function isLost(client: Client, layout: FileLayout): boolean {
  return soleCopiesOn(layout, (server) => isRemoved(client, server)).some(({ written }) => written);
}

function replacing(client: Client, layout: FileLayout, unwanted: (object: StoredObject) => boolean): FileLayout {
  const target = replaceObjects(layout, unwanted, targetsOf(client.session.link.view), firstObjectId(Math.random()));
  if (!target) throw new Error('no other data server has room for its copy; add one');
  return target;
}

/** Objects that were never written have nothing to copy, and their removed server cannot be asked. */
async function replaceEmpty(client: Client, file: PlacedFile): Promise<void> {
  const { layout, generation } = file.state;
  const empty = soleCopiesOn(layout, (server) => isRemoved(client, server)).filter(({ written }) => !written);
  if (empty.length === 0) return;
  const id = firstObjectId(Math.random());
  const move = {
    id,
    layout: replacing(client, layout, (object) => empty.includes(object)),
    cursor: 0,
    basis: '',
    mover: '',
  };
  await file.ask((session, ino) => session.call('beginMove', { ino, generation, move }));
  const { generation: begun, trimSeq } = file.state;
  await file.ask((session, ino) => session.change('endMove', { ino, id, generation: begun, trimSeq, usage: [] }));
}

/** Finishes a file's abandoned migration, or replaces its unwanted objects. Returns whether it has copied anything. */
export function settle(client: Client, ino: number, options: MoveOptions): Promise<boolean> {
  const unwanted = (object: StoredObject): boolean => isUnwanted(client, object);
  const plan = ({ layout, move }: FileState): FileLayout | undefined =>
    move?.layout ?? (layout.objects.some(unwanted) ? replacing(client, layout, unwanted) : undefined);
  return client.files.using(ino, false, async ({ placed }) => {
    await replaceEmpty(client, placed);
    return migrate(placed, options, plan);
  });
}
