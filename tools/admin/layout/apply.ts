// Applies a layout: to a directory by setting its template, and to a file by migrating its data.
import { UsageError } from '../../../base/usage-error.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { migrate, type MigrationOptions } from '../../../client-fuse/core/migration/migrate.js';
import { at } from '../../../policy/assert.js';
import { copiesWanted, instantiateLayout, regionsOf, type FileLayout } from '../../../policy/layout/file-layout.js';
import type { Copies, Region } from '../../../policy/layout/layout.js';
import { namedServers, withCopiesPlaced } from '../../../policy/padp/copies.js';
import { firstObjectId } from '../../../policy/servers.js';
import { isDirectory, isRegular, type Attr, type FileState } from '../../../wire/model/inode.js';
import { presentDataServers } from '../../../wire/model/view.js';
import { devicesOf } from '../devices.js';
import { withPath } from '../with-path.js';
import { regionsFor, type LayoutFlags } from './flags.js';

/** The layout that is asked for: either by flags, or in `given` as regions that have already been planned. */
export type LayoutSpec = LayoutFlags & { given?: { regions: Region[]; reason: string } };

const COUNT_WORDS = ['one', 'two', 'three'];

/** Returns the regions that `spec` asks for, or undefined if it says nothing about stripes. */
function resolveRegions(
  { session }: Client,
  spec: LayoutSpec,
  { copies, includeDownServers }: { copies: Copies; includeDownServers: boolean },
): { regions: Region[]; reason: string } | undefined {
  const { view } = session.link;
  const dataServers = presentDataServers(view).map((server) => ({
    ...server,
    alive: server.alive || includeDownServers,
  }));
  const cluster = devicesOf({ ...view, dataServers }, copies);
  if (spec.copies && cluster.copies < copies) {
    const count = at(COUNT_WORDS, copies - 1);
    throw new Error(`${count} copies need ${count} data servers; add one with "motley server add"`);
  }
  const serverIds = dataServers.map(({ id }) => id);
  return spec.given ?? regionsFor(spec, cluster, serverIds);
}

/**
 * Sets a directory's template, the layout that new files below it get. The stripes and the number of copies are
 * independent settings: the one that `spec` does not mention keeps its current value.
 */
export async function setTemplate(client: Client, ino: number, spec: LayoutSpec): Promise<void> {
  const { session } = client;
  const [{ template: current }, inherited] = await Promise.all([
    session.call('describe', { ino }),
    session.call('templateFor', { ino }),
  ]);
  // A template outlasts an outage, so it may name servers that are down at the moment.
  const chosen = resolveRegions(client, spec, {
    copies: spec.copies ?? inherited.copies ?? 1,
    includeDownServers: true,
  });
  const copies = spec.copies ?? current?.copies ?? null;
  const requested = { regions: chosen?.regions ?? null, auto: spec.auto ?? false, reason: chosen?.reason ?? '' };
  const changesStripes = chosen !== undefined || spec.auto || spec.default;
  const template = { ...(current && !changesStripes ? current : requested), copies };
  const setsNothing = !template.regions && !template.auto && !copies;
  await session.call('setTemplate', { ino, template: setsNothing ? null : template });
}

/** Whether two layouts have the same stripes and number of copies, whichever objects hold their data. */
function haveSameShape(a: FileLayout, b: FileLayout): boolean {
  const shapeOf = (layout: FileLayout): string => JSON.stringify([regionsOf(layout), copiesWanted(layout)]);
  return shapeOf(a) === shapeOf(b);
}

/** A file takes its directory's layout unless `spec` names stripes, or changes nothing but the number of copies. */
function followsDirectory(spec: LayoutSpec): boolean {
  const namesStripes = (spec.given ?? spec.equal ?? spec.stripes ?? spec.for) !== undefined;
  const changesOnlyCopies = spec.copies !== undefined && !spec.default && !spec.auto;
  return !namesStripes && !changesOnlyCopies;
}

/** Migrates a file to the layout that `spec` asks for. Returns false if the file has that layout already. */
export async function migrateFile(
  client: Client,
  ino: number,
  spec: LayoutSpec,
  options: MigrationOptions,
): Promise<boolean> {
  const { session } = client;
  const { parent, file } = await session.call('describe', { ino });
  const inherited = await session.call('templateFor', { ino: parent });
  const inherits = followsDirectory(spec);
  // Following the directory may add copies to a file, but only --copies can take some away.
  let copies = file ? copiesWanted(file.layout) : 1;
  if (spec.copies) copies = spec.copies;
  else if (inherits && inherited.copies && inherited.copies > copies) copies = inherited.copies;
  const own = file?.inline ? await session.call('spilledLayout', { ino }) : file?.layout;
  const fallback = own && !inherits ? { regions: regionsOf(own), reason: own.reason } : inherited;
  const { regions, reason } = resolveRegions(client, spec, { copies, includeDownServers: false }) ?? fallback;
  // A new small file with this layout would be inline too.
  if (file?.inline && copies === 1 && reason === own?.reason) return false;
  const { devices } = devicesOf(session.link.view, copies);
  const regionsWithCopies = withCopiesPlaced(regions, devices, copies, namedServers(regions, reason));
  const target = instantiateLayout(regionsWithCopies, copies, firstObjectId(Math.random()), reason);
  const chooseTarget = ({ layout, move: unfinished }: FileState): FileLayout | undefined => {
    // An unfinished migration is resumed if it leads to the same layout, and is replaced otherwise.
    if (unfinished) return haveSameShape(unfinished.layout, target) ? unfinished.layout : target;
    return haveSameShape(layout, target) ? undefined : target;
  };
  return client.files.withOpen(ino, false, ({ placed }) => migrate(placed, options, chooseTarget));
}

/** Sets the layout of a directory or of an empty file. A file that has data must be migrated instead. */
export async function setLayout(client: Client, path: string, attr: Attr, spec: LayoutSpec): Promise<void> {
  if (isDirectory(attr)) return setTemplate(client, attr.ino, spec);
  if (!isRegular(attr)) throw new Error(`${path} is neither a file nor a directory, and has no layout`);
  if (spec.auto) throw new UsageError('--auto is for directories; give the directory of the file');
  if (attr.size > 0) throw new Error(`${path} has data; migrate it with "motley layout migrate" and the same options`);
  await migrateFile(client, attr.ino, spec, {});
}

export function applyLayout(path: string, regions: Region[], reason: string): Promise<void> {
  return withPath(path, (client, attr) => setLayout(client, path, attr, { given: { regions, reason } }));
}
