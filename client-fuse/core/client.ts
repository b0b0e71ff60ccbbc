// The client core: everything that the two FUSE drivers, the library, the keeper and the commands share. It works on
// inode numbers, and leaves FUSE, path resolution and permissions to its users.
//
//   session.ts    the lease on the metadata servers, and the calls to them
//   namespace.ts  names and attributes
//   files/        open files: handles, read-ahead, write-behind and locks (start at open-files.ts)
//   io/           transfers to and from the data servers (start at placed-file.ts)
//   migration/    changing a file's layout while the file is in use (start at running-migration.ts)
//   scan.ts       iteration over all the inodes, file sets or objects of a cluster
import { nullLog, type Log } from '../../base/log.js';
import type { LinkOptions } from '../../wire/cluster-link.js';
import { AttributeCache } from './attribute-cache.js';
import { DirectoryReader } from './directory-reader.js';
import { OpenFiles } from './files/open-files.js';
import { DataServers } from './io/servers.js';
import { Namespace } from './namespace.js';
import { Session } from './session.js';

const DEFAULT_CACHE_MS = 1000;

export interface ClientOptions extends LinkOptions {
  log?: Log | undefined;
  /** For how long attributes and names may be cached. */
  cacheMs?: number | undefined;
}

/** One connection to a cluster. */
export class Client {
  readonly log: Log;
  readonly session: Session;
  readonly servers: DataServers;
  readonly files: OpenFiles;
  readonly namespace: Namespace;

  /**
   * A driver sets this, because the kernel reports a close some time after the program has made it. The promise
   * resolves once the driver has released every handle of the file that programs have closed so far.
   */
  processPendingCloses: ((ino: number) => Promise<void>) | undefined;

  private constructor(options: ClientOptions) {
    const log = options.log ?? nullLog;
    const attributes = new AttributeCache(options.cacheMs ?? DEFAULT_CACHE_MS);
    const session = new Session(options, {
      filterOpen: (files) => this.files.filterOpen(files),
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
    this.log = log;
    this.session = session;
    this.servers = servers;
    this.files = new OpenFiles({ session, servers, attributes, log });
    this.namespace = new Namespace(session, attributes, this.files);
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
    return new DirectoryReader(this.session, this.namespace, ino);
  }

  /** Flushes all pending writes, and releases all locks. */
  async close(): Promise<void> {
    await this.files.close();
    await this.session.close();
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
