// Turns the flags of `motley up` into the configuration of a new cluster.

import { randomUUID } from 'node:crypto';
import { join, resolve } from 'node:path';
import { UsageError } from '../../../base/usage-error.js';
import { DEFAULT_STORE, storeUrlOf } from '../../../mds/store/locate.js';
import { at } from '../../../policy/assert.js';
import type { Copies } from '../../../policy/layout/layout.js';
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
  /** Each of these three lists has an entry for each server. If it is too short, its last entry applies to the rest. */
  emulateHdd?: EmulatedDevice[];
  emulateSsd?: EmulatedDevice[];
  emulateMds?: number[];
  copies?: Copies;
  store?: string;
  host?: string;
  lease?: number;
}

const DEFAULT_SERVER_COUNTS = { hdd: 3, ssd: 1 };
/** The fewest data servers for one, two and three copies, in words. */
const SERVERS_NEEDED = ['one data server', 'two data servers for two copies', 'three data servers for three copies'];

const itemOrLast = <T>(list: T[] | undefined, index: number): T | undefined => list?.[index] ?? list?.at(-1);

function dataServersOf(flags: NewClusterFlags, host: string): DataConfig[] {
  const { hdd, ssd, data = [] } = flags;
  const useDefaults = hdd === undefined && ssd === undefined && data.length === 0;
  const counts = useDefaults ? DEFAULT_SERVER_COUNTS : { hdd: hdd ?? 0, ssd: ssd ?? 0 };
  // Any one of these flags turns emulation on for both kinds of device.
  const isEmulated = Boolean(flags.emulate ?? flags.emulateHdd ?? flags.emulateSsd);
  const servers: DataConfig[] = [];
  for (const kind of ['hdd', 'ssd'] as const) {
    const speeds = kind === 'hdd' ? flags.emulateHdd : flags.emulateSsd;
    // An undefined entry stands for a server under the cluster's directory, whose path depends on its id.
    const dirs = [
      ...Array<undefined>(counts[kind]),
      ...data.filter((device) => device.class === kind).map(({ dir }) => dir),
    ];
    for (const [index, dir] of dirs.entries()) {
      const id = nextFreeId(kind, servers);
      const emulate = isEmulated ? (itemOrLast(speeds, index) ?? parseEmulation(DEFAULT_EMULATION[kind])) : undefined;
      servers.push({ id, host, port: 0, class: kind, dir: dir ?? join('data', id), emulate });
    }
  }
  return servers;
}

/** Checks the flags and returns the configuration that they describe. It writes nothing. */
export async function planCluster(flags: NewClusterFlags): Promise<ClusterConfig> {
  const { host = '127.0.0.1', copies = 1 } = flags;
  const store = flags.store === undefined ? DEFAULT_STORE : parseStoreFlag(flags.store);
  const dataServers = dataServersOf(flags, host);
  // A cluster that spans machines may start with no data server, and get them all later.
  const getsServersLater = flags.host !== undefined && dataServers.length === 0;
  if (dataServers.length < copies && !getsServersLater)
    throw new UsageError(`the cluster needs at least ${at(SERVERS_NEEDED, copies - 1)}; raise --hdd or --ssd`);
  const duplicate = dataServers.find(
    ({ dir }, index) => dataServers.findIndex((other) => canonicalPath(other.dir) === canonicalPath(dir)) < index,
  );
  if (duplicate) throw new UsageError(`${duplicate.dir} is given twice; each data server needs a directory of its own`);
  const metadataServers: ClusterConfig['metadataServers'] = [];
  const mdsCount = flags.mds ?? flags.emulateMds?.length ?? 1;
  for (let index = 0; index < mdsCount; index++) {
    const port = await findFreePort(host, metadataServers);
    metadataServers.push({ id: `mds${index}`, host, port, emulateCallsPerSecond: itemOrLast(flags.emulateMds, index) });
  }
  const settings = flags.lease ? { copies, clientLeaseSeconds: flags.lease } : { copies };
  return { format: CONFIG_FORMAT, id: randomUUID(), store, settings, metadataServers, dataServers };
}

/**
 * The flags that created a cluster may be given again, but they cannot change it. Throws if they differ from `config`.
 */
export function requireMatchingFlags(dir: string, config: ClusterConfig, flags: NewClusterFlags): void {
  const countUnderDir = (kind: string): number =>
    config.dataServers.filter((server) => server.class === kind && server.dir === join('data', server.id)).length;
  const differences = {
    '--mds': flags.mds !== undefined && flags.mds !== config.metadataServers.length,
    '--hdd': flags.hdd !== undefined && flags.hdd !== countUnderDir('hdd'),
    '--ssd': flags.ssd !== undefined && flags.ssd !== countUnderDir('ssd'),
    '--data': flags.data?.some(
      (device) =>
        !config.dataServers.some((server) => server.class === device.class && resolve(dir, server.dir) === device.dir),
    ),
    '--emulate': flags.emulate && !config.dataServers.some(({ emulate }) => emulate),
    '--copies': flags.copies !== undefined && flags.copies !== (config.settings?.copies ?? 1),
    '--store': flags.store !== undefined && storeUrlOf('.', { store: flags.store }) !== storeUrlOf(dir, config),
  };
  const flag = Object.entries(differences).find(([, differs]) => differs)?.[0];
  if (flag)
    throw new UsageError(
      `the cluster in ${dir} was made with another ${flag}; leave the flag out, and change the cluster with "motley server"`,
    );
}
