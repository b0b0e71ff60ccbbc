// The keeper (daemons/keeper) runs in the process of a metadata server, but is a client of the cluster. The services
// never import each other, so whoever starts the server passes the keeper in through these interfaces.
import type { Log } from '../base/log.js';
import type { View } from '../wire/model/view.js';
import type { Peers } from '../wire/peer.js';
import type { Store } from './store/contract.js';
import type { Change } from './transactions/transaction.js';

export interface BackupContext {
  store: Store;
  view: () => View;
  dataPeers: Peers;
  /** The text of `cluster.json`, which a restore needs if the cluster's directory was lost with the store. */
  configText: () => string;
  log: Log;
}

/** Backs the store up on data servers. */
export interface StoreBackups {
  /** Why the last backup failed, or reached too few servers. */
  readonly failure: string | undefined;
  run(): Promise<{ id: string; servers: string[] }>;
  /** The delegate calls this about once a second. */
  runIfDue(): Promise<void>;
}

/** Keeps a second copy of the inline contents that have changed since the last backups. */
export interface InlineJournal {
  /** Takes the changes of one commit, by key. */
  record(committed: ReadonlyMap<string, Change>): void;
  /** Resolves when a data server has all that was recorded, or has had its chance. Never rejects. */
  flush(): Promise<unknown>;
}

export interface KeeperFactory {
  /** Starts healing, scrubbing and tiering. They run only while `viewAsDelegate` returns a view. */
  start(clusterDir: string, viewAsDelegate: () => View | undefined, log: Log): { stop(): Promise<void> };
  /** The server calls this once for each of its incarnations. */
  createBackups(context: BackupContext): StoreBackups;
  createJournal(context: BackupContext): InlineJournal;
}
