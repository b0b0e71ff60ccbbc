import { open, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { syncData, syncDirectory } from '../../../base/sync.js';
import { SharedTask } from '../../../base/timing.js';

/**
 * Makes the commits of all processes durable by syncing the write-ahead log. That is enough, since SQLite syncs the
 * database before it overwrites the log, and does not remove the log while any connection is open.
 *
 * SQLite locks the database and its `-shm` file but not the log, so a descriptor of our own is safe only for the log.
 */
export class LogSync {
  private log: FileHandle | undefined;
  private readonly flushing = new SharedTask(() => this.flush());

  constructor(private readonly databasePath: string) {}

  sync(): Promise<void> {
    return this.flushing.run();
  }

  private async flush(): Promise<void> {
    if (!this.log) {
      await syncDirectory(dirname(this.databasePath));
      this.log = await open(`${this.databasePath}-wal`, 'r');
    }
    await syncData(this.log.fd);
  }

  async close(): Promise<void> {
    await this.flushing.last;
    await this.log?.close();
  }
}
