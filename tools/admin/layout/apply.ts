import { UsageError } from '../../../base/usage-error.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { migrate, type MigrationOptions } from '../../../client-fuse/core/migration/migrate.js';
import { copiesWanted, instantiateLayout, regionsOf, type FileLayout } from '../../../policy/file-layout.js';
import type { Copies, Region } from '../../../policy/layout.js';
import { namedServers, withCopiesPlaced } from '../../../policy/padp/copies.js';
import { firstObjectId } from '../../../policy/servers.js';
import { isDirectory, isRegular, type Attr, type FileState } from '../../../wire/model/inode.js';
import { presentDataServers } from '../../../wire/model/view.js';
import { devicesOf } from '../devices.js';
import { withPath } from '../with-path.js';
import { regionsFor, type LayoutFlags } from './flags.js';

export type LayoutSpec = LayoutFlags & { given?: { regions: Region[]; reason: string } };

function resolveRegions(
  { session }: Client,
  wish: LayoutSpec,
  copies: Copies,
  alsoDown: boolean,
): { regions: Region[]; reason: string } | undefined {
  const { view } = session.link;
  const dataServers = presentDataServers(view).map((server) => ({ ...server, alive: server.alive || alsoDown }));
  const cluster = devicesOf({ ...view, dataServers }, copies);
  const count = ['one', 'two', 'three'][copies - 1];
  if (wish.copies && cluster.copies < copies)
    throw new Error(`${count} copies need ${count} data servers; add one with "motley server add"`);
  return (
    wish.given ??
    regionsFor(
      wish,
      cluster,
      dataServers.map(({ id }) => id),
    )
  );
}

/** What is not chosen stays as the directory has it. */
export async function setTemplate(client: Client, ino: number, wish: LayoutSpec): Promise<void> {
  const { session } = client;
  const [{ template: old }, inherited] = await Promise.all([
    session.call('describe', { ino }),
    session.call('templateFor', { ino }),
  ]);
  const chosen = resolveRegions(client, wish, wish.copies ?? inherited.copies ?? 1, true);
  const copies = wish.copies ?? old?.copies ?? null;
  const fresh = { regions: chosen?.regions ?? null, auto: !!wish.auto, reason: chosen?.reason ?? '' };
  const template = { ...(chosen || wish.auto || wish.default || !old ? fresh : old), copies };
  await session.call('setTemplate', { ino, template: template.regions || template.auto || copies ? template : null });
}

const shapeOf = (layout: FileLayout): string => JSON.stringify([regionsOf(layout), copiesWanted(layout)]);

/** Returns whether the file had to move. With no choice of stripes, it takes those of its directory. */
export async function migrateFile(
  client: Client,
  ino: number,
  wish: LayoutSpec,
  options: MigrationOptions,
): Promise<boolean> {
  const { session } = client;
  const { parent, file } = await session.call('describe', { ino });
  const inherited = await session.call('templateFor', { ino: parent });
  const own = file ? copiesWanted(file.layout) : 1;
  const follows =
    (wish.given ?? wish.equal ?? wish.stripes ?? wish.for) === undefined && (wish.default || wish.auto || !wish.copies);
  const copies = wish.copies ?? (follows && inherited.copies && inherited.copies > own ? inherited.copies : own);
  const kept = file && !follows ? { regions: regionsOf(file.layout), reason: file.layout.reason } : inherited;
  const { regions, reason } = resolveRegions(client, wish, copies, false) ?? kept;
  const mirrored = withCopiesPlaced(
    regions,
    devicesOf(session.link.view, copies).devices,
    copies,
    namedServers(regions, reason),
  );
  const target = instantiateLayout(mirrored, copies, firstObjectId(Math.random()), reason);
  const plan = ({ layout, move }: FileState): FileLayout | undefined => {
    if (move && shapeOf(move.layout) === shapeOf(target)) return move.layout;
    return move || shapeOf(layout) !== shapeOf(target) ? target : undefined;
  };
  return client.files.withOpen(ino, false, ({ placed }) => migrate(placed, options, plan));
}

export async function setLayout(client: Client, path: string, attr: Attr, wish: LayoutSpec): Promise<void> {
  if (isDirectory(attr)) return setTemplate(client, attr.ino, wish);
  if (!isRegular(attr)) throw new Error(`${path} is neither a file nor a directory, and has no layout`);
  if (wish.auto) throw new UsageError('--auto is for directories; give the directory of the file');
  if (attr.size > 0) throw new Error(`${path} has data; move it with "motley layout migrate" and the same options`);
  await migrateFile(client, attr.ino, wish, {});
}

export function applyLayout(path: string, regions: Region[], reason: string): Promise<void> {
  return withPath(path, (client, attr) => setLayout(client, path, attr, { given: { regions, reason } }));
}
