import { randomUUID } from 'node:crypto';
import { join, resolve } from 'node:path';
import { UsageError } from '../../../base/usage-error.js';
import { DEFAULT_STORE, storeUrlOf } from '../../../mds/store/locate.js';
import type { Copies } from '../../../policy/layout.js';
import { CONFIG_FORMAT, type ClusterConfig, type DataConfig, type EmulatedDevice } from '../../../wire/config.js';
import { canonicalPath } from '../../cli/cluster-flag.js';
import { DEFAULT_EMULATION, parseEmulation, type DeviceSpec } from '../../cli/hardware.js';
import { parseStoreFlag } from '../../cli/store-flag.js';
import { nextFreeId } from '../config-file.js';
import { findFreePort } from '../ports.js';

/** The flags of `up` that describe a new cluster. */
export interface NewClusterFlags {
  mds?: number;
  hdd?: number;
  ssd?: number;
  data?: DeviceSpec[];
  emulate?: boolean;
  /** The last of a list serves for the rest of the servers. */
  emulateHdd?: EmulatedDevice[];
  emulateSsd?: EmulatedDevice[];
  emulateMds?: number[];
  copies?: Copies;
  store?: string;
  host?: string;
  lease?: number;
}

const nth = <T>(list: T[] | undefined, index: number): T | undefined => list?.[index] ?? list?.at(-1);

function dataServersOf(shape: NewClusterFlags, host: string): DataConfig[] {
  const { data = [] } = shape;
  const unsaid = (shape.hdd ?? shape.ssd) === undefined && data.length === 0;
  const counts = { hdd: shape.hdd ?? (unsaid ? 3 : 0), ssd: shape.ssd ?? (unsaid ? 1 : 0) };
  const servers: DataConfig[] = [];
  for (const kind of ['hdd', 'ssd'] as const) {
    const given = kind === 'hdd' ? shape.emulateHdd : shape.emulateSsd;
    const emulated = shape.emulate ?? shape.emulateHdd ?? shape.emulateSsd;
    const dirs = [
      ...Array<undefined>(counts[kind]),
      ...data.filter((place) => place.class === kind).map(({ dir }) => dir),
    ];
    for (const [index, dir] of dirs.entries()) {
      const id = nextFreeId(kind, servers);
      const emulate = emulated ? (nth(given, index) ?? parseEmulation(DEFAULT_EMULATION[kind])) : undefined;
      servers.push({ id, host, port: 0, class: kind, dir: dir ?? join('data', id), emulate });
    }
  }
  return servers;
}

/** Checks the flags, and touches nothing. */
export async function planCluster(shape: NewClusterFlags): Promise<ClusterConfig> {
  const { host = '127.0.0.1', copies = 1 } = shape;
  const store = shape.store === undefined ? DEFAULT_STORE : parseStoreFlag(shape.store);
  const dataServers = dataServersOf(shape, host);
  // A cluster for several machines may get all its data servers later.
  if (dataServers.length < copies && (shape.host === undefined || dataServers.length > 0)) {
    throw new UsageError(
      `the cluster needs at least ${['one data server', 'two data servers for two copies', 'three data servers for three copies'][copies - 1]}; raise --hdd or --ssd`,
    );
  }
  const twice = dataServers.find(
    ({ dir }, index) => dataServers.findIndex((other) => canonicalPath(other.dir) === canonicalPath(dir)) < index,
  );
  if (twice) throw new UsageError(`${twice.dir} is given twice; each data server needs a directory of its own`);
  const metadataServers: ClusterConfig['metadataServers'] = [];
  for (let index = 0; index < (shape.mds ?? shape.emulateMds?.length ?? 1); index++) {
    const port = await findFreePort(host, metadataServers);
    metadataServers.push({ id: `mds${index}`, host, port, emulateCallsPerSecond: nth(shape.emulateMds, index) });
  }
  const settings = { copies, ...(shape.lease && { clientLeaseSeconds: shape.lease }) };
  return { format: CONFIG_FORMAT, id: randomUUID(), store, settings, metadataServers, dataServers };
}

/** Flags that describe a cluster may be repeated, but cannot change one. */
export function requireMatchingFlags(dir: string, config: ClusterConfig, shape: NewClusterFlags): void {
  const own = (kind: string): number =>
    config.dataServers.filter((server) => server.class === kind && server.dir === join('data', server.id)).length;
  const differences = {
    '--mds': shape.mds !== undefined && shape.mds !== config.metadataServers.length,
    '--hdd': shape.hdd !== undefined && shape.hdd !== own('hdd'),
    '--ssd': shape.ssd !== undefined && shape.ssd !== own('ssd'),
    '--data': shape.data?.some(
      (place) =>
        !config.dataServers.some((server) => server.class === place.class && resolve(dir, server.dir) === place.dir),
    ),
    '--emulate': shape.emulate && !config.dataServers.some(({ emulate }) => emulate),
    '--copies': shape.copies !== undefined && shape.copies !== (config.settings?.copies ?? 1),
    '--store': shape.store !== undefined && storeUrlOf('.', { store: shape.store }) !== storeUrlOf(dir, config),
  };
  const flag = Object.entries(differences).find(([, differs]) => differs)?.[0];
  if (flag)
    throw new UsageError(
      `the cluster in ${dir} was made with another ${flag}; leave the flag out, and change the cluster with "motley server"`,
    );
}
