import { dataCalls } from '../wire/calls/data.js';
import type { ClusterLink } from '../wire/cluster-link.js';
import { MAX_SEGMENT_BYTES } from '../wire/model/disks.js';
import { answerPing } from '../wire/server.js';
import { payloadPool, serve, type Service } from '../wire/service.js';
import { Backups } from './backups.js';
import { Checks } from './checks.js';
import { JournalSegments } from './journal.js';
import { inventory, listObjects } from './objects/listing.js';
import type { Quarantine } from './objects/quarantine.js';
import type { Prober } from './probe.js';
import { Replication } from './replication.js';
import { Transfers, type ObjectContext } from './transfers.js';

/** Maps each of `dataCalls` to its handler. */
export function dataService(
  context: ObjectContext,
  quarantine: Quarantine,
  prober: Prober,
  link: ClusterLink,
): Service {
  const { directory, objects, gate, changeTracker, space, accounts } = context;
  const transfers = new Transfers(context);
  const checks = new Checks(context, transfers, quarantine);
  const replication = new Replication(context, transfers, quarantine, link);
  const backups = new Backups(directory.path, space);
  const journal = new JournalSegments(directory.path, space);
  /** Guards the calls that work by path. If the disk has been unmounted, they would describe another file system. */
  const ifDiskInPlace = async <T>(work: () => T | Promise<T>): Promise<T> => {
    if (!directory.isInPlace()) throw gate.missingError();
    return work();
  };
  return serve(dataCalls, {
    ping: answerPing,
    read: (args, request) => transfers.read(args, request),
    write: (args, request) => transfers.write(args, request),
    sync: (args, request) => transfers.sync(args, request),
    truncate: (args, request) => transfers.truncate(args, request),
    punch: (args, request) => transfers.punch(args, request),
    allocate: (args, request) => transfers.allocate(args, request),
    seek: (args, request) => transfers.seek(args, request),
    fence: (args, request) => transfers.fence(args, request),
    trackChanges: (args) => changeTracker.start(directory.pathOf(args), args.migrationId),
    listChanges: (args) => changeTracker.listChanges(directory.pathOf(args), args.migrationId, args.since),

    inspect: (args, request) => checks.inspect(args, request),
    check: (args, request) => checks.check(args, request),
    repairBlock: (args, request) => checks.repairBlock(args, request),
    label: (args, request) => checks.label(args, request),
    beginFill: (args, request) => replication.beginFill(args, request),
    summarizeRange: (args, request) => replication.summarizeRange(args, request),
    pull: (args, request) => replication.pull(args, request),
    seal: (args, request) => replication.seal(args, request),

    objects: (args) => ifDiskInPlace(() => listObjects(directory, args)),
    inventory: (args) => ifDiskInPlace(() => inventory(directory, objects, args)),
    quarantine(names) {
      for (const name of names) quarantine.add(name);
      return null;
    },
    emptyQuarantine: (how) => (how === 'purge' ? quarantine.purge() : quarantine.reviveAll()),
    putBackup: (args, { payload }) => ifDiskInPlace(() => backups.put(args, payload)).then(() => null),
    backups: () => ifDiskInPlace(() => backups.list()),
    appendJournal: (segment, { payload }) => ifDiskInPlace(() => journal.append(segment, payload)).then(() => null),
    journalSegments: () => ifDiskInPlace(() => journal.list()),
    async readJournal(segment, request) {
      const reply = { buffer: payloadPool.acquire(MAX_SEGMENT_BYTES), bytes: 0 };
      request.reply = reply;
      reply.bytes = await journal.read(segment, reply.buffer.subarray(0, MAX_SEGMENT_BYTES));
      return reply.bytes;
    },
    pruneJournal: (beforeMs) => journal.prune(beforeMs).then(() => null),
    dropBackups(ids) {
      backups.drop(ids);
      return null;
    },

    space: () => ifDiskInPlace(() => space.measure()),
    stats: () => accounts.stats,
    probeFile: (bytes) => prober.resize(bytes),
    probe: (args) => prober.time(args),
    echo(bytes, request) {
      request.reply = { buffer: payloadPool.acquire(bytes).fill(0, 0, bytes), bytes };
      return null;
    },
  });
}
