import { open, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';

/**
 * Makes the commits of all processes durable by syncing the write-ahead log. That is enough, since SQLite syncs the
 * database before it overwrites the log, and does not remove the log while any connection is open.
 *
 * SQLite locks the database and its `-shm` file but not the log, so a descriptor of our own is safe only for the log.
 */
export class LogSync {
  private log: FileHandle | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private next: Promise<void> | undefined;

  constructor(private readonly databasePath: string) {}

  /** A sync under way may have missed the caller's commit, so all who come during it share the next. */
  sync(): Promise<void> {
    if (this.next) return this.next;
    const next = this.last.then(() => {
      this.next = undefined;
      return this.flush();
    });
    this.last = next.catch(() => undefined);
    return (this.next = next);
  }

  private async flush(): Promise<void> {
    if (!this.log) {
      // The files may be new, and a file is only as durable as its name.
      const directory = await open(dirname(this.databasePath), 'r');
      await directory.sync().finally(() => directory.close());
      this.log = await open(`${this.databasePath}-wal`, 'r');
    }
    await this.log.datasync();
  }

  async close(): Promise<void> {
    await this.last;
    await this.log?.close();
  }
}
