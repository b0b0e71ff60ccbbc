import { dataCalls } from '../wire/calls/data.js';
import type { ClusterLink } from '../wire/cluster-link.js';
import { answerPing } from '../wire/server.js';
import { payloadPool, serve, type Service } from '../wire/service.js';
import { Backups } from './backups.js';
import { Checks } from './checks.js';
import { inventory, listObjects } from './objects/listing.js';
import type { Quarantine } from './objects/quarantine.js';
import type { Prober } from './probe.js';
import { Replication } from './replication.js';
import { Transfers, type TransferParts } from './transfers.js';

/** Answers `dataCalls`. */
export function dataService(parts: TransferParts, quarantine: Quarantine, prober: Prober, link: ClusterLink): Service {
  const { directory, objects, gate, watches, space, accounts } = parts;
  const transfers = new Transfers(parts);
  const checks = new Checks(parts, transfers, quarantine);
  const replication = new Replication(parts, transfers, quarantine, link);
  const backups = new Backups(directory.path, space);
  /** What is listed or measured by path says nothing of a disk that is no longer there. */
  const inPlace = async <T>(look: () => T | Promise<T>): Promise<T> => {
    if (!directory.isInPlace()) throw gate.missing();
    return look();
  };
  return serve(dataCalls, {
    ping: answerPing,
    read: (args, request) => transfers.read(args, request),
    write: (args, request) => transfers.write(args, request),
    sync: (args, request) => transfers.sync(args, request),
    truncate: (args, request) => transfers.trim(args, request),
    punch: (args, request) => transfers.punch(args, request),
    allocate: (args, request) => transfers.allocate(args, request),
    seek: (args, request) => transfers.seek(args, request),
    fence: (args, request) => transfers.fence(args, request),
    trackChanges: (args) => watches.start(directory.pathOf(args), args.migrationId),
    listChanges: (args) => watches.changes(directory.pathOf(args), args.migrationId, args.since),

    inspect: (args, request) => checks.inspect(args, request),
    check: (args, request) => checks.check(args, request),
    repairBlock: (args, request) => checks.mend(args, request),
    label: (args, request) => checks.label(args, request),
    beginFill: (args, request) => replication.claim(args, request),
    summarizeRange: (args, request) => replication.summary(args, request),
    pull: (args, request) => replication.pull(args, request),
    seal: (args, request) => replication.seal(args, request),

    objects: (args) => inPlace(() => listObjects(directory, args)),
    inventory: (args) => inPlace(() => inventory(directory, objects, args)),
    quarantine(names) {
      for (const name of names) quarantine.add(name);
      return null;
    },
    emptyQuarantine: (how) => (how === 'purge' ? quarantine.purge() : quarantine.reviveAll()),
    putBackup: (args, { payload }) => inPlace(() => backups.put(args, payload)).then(() => null),
    backups: () => inPlace(() => backups.list()),
    dropBackups(ids) {
      backups.drop(ids);
      return null;
    },

    space: () => inPlace(() => space.measure()),
    stats: () => accounts.stats,
    probeFile: (bytes) => prober.resize(bytes),
    probe: (args) => prober.time(args),
    echo(bytes, request) {
      request.reply = { buffer: payloadPool.acquire(bytes).fill(0, 0, bytes), bytes };
      return null;
    },
  });
}
