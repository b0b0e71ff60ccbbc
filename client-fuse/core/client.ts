// The client core: everything that the two FUSE drivers, the library, the keeper and the commands share. It works on
// inode numbers, and leaves FUSE, path resolution and permissions to its users.
//
//   session.ts    the session on the metadata servers, and the calls to them
//   names.ts      lookups and changes of names; namespace.ts has the attributes
//   cache/        leases, and what is cached under them (start at metadata.ts)
//   pending/      changes that are made here first and committed later (start at pending.ts)
//   files/        open files: handles, read-ahead, write-behind and locks (start at open-files.ts)
//   io/           transfers to and from the data servers (start at placed-file.ts)
//   migration/    changing a file's layout while the file is in use (start at running-migration.ts)
//   scan.ts       iteration over all the inodes, file sets or objects of a cluster
import { nullLog, type Log } from '../../base/log.js';
import type { Loss } from '../../policy/leases/holdings.js';
import { ACCESS, EXCLUSIVE, SHARED, type Level } from '../../policy/leases/protocol.js';
import type { LinkOptions } from '../../wire/cluster-link.js';
import type { LeaseUse } from '../../wire/model/leases.js';
import { Leases } from './cache/leases.js';
import { MetadataCache } from './cache/metadata.js';
import { Prefetcher } from './cache/prefetch.js';
import { Storms } from './cache/storms.js';
import { DirectoryReader } from './directory-reader.js';
import { OpenFiles } from './files/open-files.js';
import { DataServers } from './io/servers.js';
import { spill } from './migration/spill.js';
import { NameReplies } from './name-replies.js';
import { Names } from './names.js';
import { Namespace } from './namespace.js';
import { LocalNames } from './pending/local-names.js';
import { ChangeLog } from './pending/log.js';
import { InodeNumbers } from './pending/numbers.js';
import { Overlay } from './pending/overlay.js';
import { PendingChanges } from './pending/pending.js';
import { Session } from './session.js';

export interface ClientOptions extends LinkOptions {
  log?: Log | undefined;
  /** By default a client takes no leases, and so asks the servers every time. */
  leases?: LeaseUse | undefined;
}

/** One connection to a cluster. */
export class Client {
  readonly log: Log;
  readonly session: Session;
  readonly servers: DataServers;
  readonly cache: MetadataCache;
  readonly pending: PendingChanges;
  readonly files: OpenFiles;
  readonly names: Names;
  readonly namespace: Namespace;
  private readonly prefetcher: Prefetcher;

  /**
   * A driver sets this, because the kernel reports a close some time after the program has made it. The promise
   * resolves once the driver has released every handle of the file that programs have closed so far.
   */
  processPendingCloses: ((ino: number) => Promise<void>) | undefined;
  /**
   * A driver with a cache of its own sets this. It must drop what it has cached of the inode beyond the level that it
   * may `keep`, and return a promise if that takes time. The promise must never reject.
   */
  invalidate: ((ino: number, keep: Level) => Promise<unknown> | undefined) | undefined;

  private constructor(options: ClientOptions) {
    const { log = nullLog, leases: use = 'none' } = options;
    const leases = new Leases({
      onRecall: (loss) => this.carryOutRecall(loss),
      onGivenUp: ({ ino, keep }) => {
        if (keep < SHARED && this.files.get(ino)) void this.invalidate?.(ino, ACCESS);
      },
      onDisconnect: () => this.cache.clear(),
    });
    const session = new Session(options, use, leases, {
      filterOpen: (files) => this.files.filterOpen(files),
      listOpen: () => this.files.listOpen(),
      settle: (ino) => this.pending.settle(ino),
      finishCloses: async (ino) => {
        await this.processPendingCloses?.(ino);
        await this.files.get(ino)?.locks.waitForCloses();
      },
      onLeaseExpired: () => {
        log.warn({}, "this client's lease expired; its locks are lost");
        this.files.expireLocks();
      },
    });
    const servers = new DataServers(session.link);
    const cache = new MetadataCache(leases, new Overlay(), (attr) => this.files.get(attr.ino)?.overlay(attr) ?? attr);
    const prefetcher = new Prefetcher(session, cache);
    const changeLog =
      use === 'defers' ? new ChangeLog(session, (ino) => this.files.get(ino)?.flushLazily()) : undefined;
    const pending = new PendingChanges(session, log, changeLog);
    const files = new OpenFiles({ session, servers, cache, prefetcher, pending, spill, log });
    const replies = new NameReplies(cache, files);
    const invalidate = (ino: number, keep: Level): void => void this.invalidate?.(ino, keep);
    const local = new LocalNames({ cache, files, pending, replies, invalidate, numbers: new InodeNumbers(session) });
    const deps = { session, cache, prefetcher, storms: new Storms(), files, pending, local, replies };
    this.log = log;
    this.session = session;
    this.servers = servers;
    this.cache = cache;
    this.prefetcher = prefetcher;
    this.pending = pending;
    this.files = files;
    this.names = new Names(deps);
    this.namespace = new Namespace(deps);
  }

  /** Fails at once, with ERETRY, if no metadata server answers. */
  static async connect(options: ClientOptions): Promise<Client> {
    const client = new Client(options);
    try {
      await client.session.start();
    } catch (error) {
      client.session.link.close();
      throw error;
    }
    return client;
  }

  /** Whether a slow call about this inode is waiting for a server that is unreachable, rather than merely busy. */
  isStalled(ino: number): boolean {
    const { link } = this.session;
    return link.isRetrying(ino) || this.serversNeededFor(ino).some((id) => link.isUnresponsive(id));
  }

  openDirectory(ino: number): DirectoryReader {
    return new DirectoryReader(this.cache, this.prefetcher, ino);
  }

  /** Commits all pending changes and writes, and releases all locks and leases. */
  async close(): Promise<void> {
    await this.files.close();
    await this.pending.settleAll();
    await this.session.close();
  }

  private carryOutRecall({ ino, from, keep }: Loss): Promise<unknown> | undefined {
    const file = this.files.get(ino);
    if (keep < SHARED) file?.placed.expire();
    const work = [
      keep < SHARED ? this.invalidate?.(ino, keep) : undefined,
      from === EXCLUSIVE ? this.pending.settle(ino) : undefined,
      from === EXCLUSIVE ? file?.flushForRecall() : undefined,
    ].filter((promise) => promise !== undefined);
    return work.length > 0 ? Promise.all(work) : undefined;
  }

  private serversNeededFor(ino: number): string[] {
    const file = this.files.get(ino);
    // If the inode is not an open file, the call may be about a name, and those can need any metadata server.
    if (!file) return this.session.link.view.members.map(({ id }) => id);
    const dataServers = file.placed.state.layout.objects.map(({ server }) => server);
    const owner = this.session.ownerIdOf(ino);
    return owner === undefined ? dataServers : [owner, ...dataServers];
  }
}
