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

/** The client core. It works on inode numbers, and knows nothing of FUSE or of paths. */
export class Client {
  readonly log: Log;
  readonly session: Session;
  readonly servers: DataServers;
  readonly files: OpenFiles;
  readonly namespace: Namespace;

  /** Set by a driver. Resolves once it has released the handles of the file that programs have closed so far. */
  processPendingCloses: ((ino: number) => Promise<void>) | undefined;

  private constructor(options: ClientOptions) {
    const log = (this.log = options.log ?? nullLog);
    const attributes = new AttributeCache(options.cacheMs ?? DEFAULT_CACHE_MS);
    const session = (this.session = new Session(options, {
      filterOpen: (files) => this.files.filterOpen(files),
      finishCloses: async (ino) => {
        await this.processPendingCloses?.(ino);
        await this.files.get(ino)?.locks.waitForCloses();
      },
      onLeaseExpired: () => {
        log.warn({}, "this client's lease had ended; its locks are lost");
        this.files.expireLocks();
      },
    }));
    const servers = (this.servers = new DataServers(session.link));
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

  /** Whether a call about this inode that takes long is waiting for an absent server, rather than for a busy one. */
  isStalled(ino: number): boolean {
    const { link } = this.session;
    const layout = this.files.get(ino)?.placed.state.layout;
    // A call about a name can need any metadata server.
    const servers = layout
      ? [this.session.ownerIdOf(ino) ?? [], layout.objects.map(({ server }) => server)].flat()
      : link.view.members.map(({ id }) => id);
    return link.isRetrying(ino) || servers.some((id) => link.isUnresponsive(id));
  }

  openDirectory(ino: number): DirectoryReader {
    return new DirectoryReader(this.session, this.namespace, ino);
  }

  /** Sends what is still to be written, and gives up all locks. */
  async close(): Promise<void> {
    await this.files.close();
    await this.session.close();
  }
}
