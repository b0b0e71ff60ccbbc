import { constants, existsSync, mkdirSync, readdirSync, rmSync, statSync } from 'node:fs';
import { open, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { FsError } from '../base/errno.js';
import { replaceFileSync, syncDirectory } from '../base/sync.js';
import type { DataCalls } from '../wire/calls/data.js';
import type { Args } from '../wire/calls/table.js';
import { CONFIG_FILE } from '../wire/config.js';
import { backupId } from '../wire/model/disks.js';
import type { Space } from './space.js';

const SUFFIX = '.dump.gz';
const PARTIAL_SUFFIX = '.new';

export interface StoredBackup {
  id: string;
  path: string;
  bytes: number;
}

export const backupsFolder = (dataDir: string): string => join(dataDir, 'backups');

/** Lists the finished backups in a data directory. This works without a running server. */
export function backupsIn(dataDir: string): StoredBackup[] {
  const folder = backupsFolder(dataDir);
  if (!existsSync(folder)) return [];
  const backups: StoredBackup[] = [];
  for (const file of readdirSync(folder)) {
    const id = file.endsWith(SUFFIX) ? backupId.safeParse(file.slice(0, -SUFFIX.length)).data : undefined;
    const path = join(folder, file);
    // A running server may have deleted the file since it was listed.
    const status = statSync(path, { throwIfNoEntry: false });
    if (id && status) backups.push({ id, path, bytes: status.size });
  }
  return backups;
}

/** The backups of the store that this server keeps for the delegate, with the configuration that a restore needs. */
export class Backups {
  private readonly folder: string;

  constructor(
    private readonly dataDir: string,
    private readonly space: Space,
  ) {
    this.folder = backupsFolder(dataDir);
  }

  async put({ id, offset, last }: Args<DataCalls, 'putBackup'>, data: Buffer): Promise<void> {
    const path = join(this.folder, id + SUFFIX);
    if (offset === 0) this.dropPartialFiles();
    try {
      if (!this.space.tryReserve(data.length)) throw new FsError('ENOSPC', 'the device is full');
      const flags = constants.O_WRONLY | constants.O_APPEND | (offset === 0 ? constants.O_CREAT : 0);
      const file = await open(path + PARTIAL_SUFFIX, flags, 0o600);
      try {
        if ((await file.stat()).size !== offset) throw new FsError('EINVAL', 'a part of the backup is missing');
        await file.writeFile(data);
        if (last) await file.datasync();
      } finally {
        await file.close();
      }
    } catch (error) {
      rmSync(path + PARTIAL_SUFFIX, { force: true });
      throw error;
    }
    if (!last) return;
    await rename(path + PARTIAL_SUFFIX, path);
    replaceFileSync(join(this.folder, CONFIG_FILE), last.config);
    await syncDirectory(this.dataDir);
  }

  list(): { id: string; bytes: number }[] {
    return backupsIn(this.dataDir).map(({ id, bytes }) => ({ id, bytes }));
  }

  drop(ids: readonly string[]): void {
    for (const id of ids) rmSync(join(this.folder, id + SUFFIX), { force: true });
  }

  private dropPartialFiles(): void {
    if (!existsSync(this.folder)) mkdirSync(this.folder, { mode: 0o700 });
    for (const file of readdirSync(this.folder))
      if (file.endsWith(SUFFIX + PARTIAL_SUFFIX)) rmSync(join(this.folder, file));
  }
}
