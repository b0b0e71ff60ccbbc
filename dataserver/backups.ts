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
const DRAFT_SUFFIX = '.new';

export interface StoredBackup {
  id: string;
  path: string;
  bytes: number;
}

export const backupsFolder = (dataDir: string): string => join(dataDir, 'backups');

/** The finished backups in a data directory. It needs no server. */
export function backupsIn(dataDir: string): StoredBackup[] {
  const folder = backupsFolder(dataDir);
  return (existsSync(folder) ? readdirSync(folder) : []).flatMap((file) => {
    const id = file.endsWith(SUFFIX) ? backupId.safeParse(file.slice(0, -SUFFIX.length)).data : undefined;
    const status = statSync(join(folder, file), { throwIfNoEntry: false });
    return id && status ? { id, path: join(folder, file), bytes: status.size } : [];
  });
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
    if (offset === 0) this.dropDrafts();
    try {
      if (!this.space.claim(data.length)) throw new FsError('ENOSPC', 'the device is full');
      const flags = constants.O_WRONLY | constants.O_APPEND | (offset === 0 ? constants.O_CREAT : 0);
      const file = await open(path + DRAFT_SUFFIX, flags, 0o600);
      try {
        if ((await file.stat()).size !== offset) throw new FsError('EINVAL', 'a part of the backup is missing');
        await file.writeFile(data);
        if (last) await file.datasync();
      } finally {
        await file.close();
      }
    } catch (error) {
      rmSync(path + DRAFT_SUFFIX, { force: true });
      throw error;
    }
    if (!last) return;
    await rename(path + DRAFT_SUFFIX, path);
    replaceFileSync(join(this.folder, CONFIG_FILE), last.config);
    await syncDirectory(this.dataDir);
  }

  list(): { id: string; bytes: number }[] {
    return backupsIn(this.dataDir).map(({ id, bytes }) => ({ id, bytes }));
  }

  drop(ids: readonly string[]): void {
    for (const id of ids) rmSync(join(this.folder, id + SUFFIX), { force: true });
  }

  private dropDrafts(): void {
    if (!existsSync(this.folder)) mkdirSync(this.folder, { mode: 0o700 });
    for (const file of readdirSync(this.folder))
      if (file.endsWith(SUFFIX + DRAFT_SUFFIX)) rmSync(join(this.folder, file));
  }
}
