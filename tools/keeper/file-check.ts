import type { Client } from '../../client-fuse/core/client.js';
import { CopyError, copyGroups, giveUp } from '../../client-fuse/core/data/copies.js';
import type { PlacedFile } from '../../client-fuse/core/data/placed-file.js';
import { replaceBlock } from '../../client-fuse/core/data/reading.js';
import type { StoredObject } from '../../policy/file-layout.js';
import { BLOCK_BYTES } from '../../policy/layout.js';
import { settleAll } from '../../wire/base/timing.js';
import { BACKGROUND_UID } from '../../wire/calls/data.js';
import { differingBlocks } from '../../wire/checksums.js';
import { codeOf, FsError, messageOf } from '../../wire/errno.js';
import type { FileState } from '../../wire/model/inode.js';

const CHUNK_BYTES = 2 << 20;

export interface Damage {
  kind: 'missing-object' | 'checksum' | 'copies-differ' | 'stale-copy' | 'unchecked';
  detail: string;
  /** It has been mended, or its copy has been given up, to be made again. */
  handled: boolean;
}

export interface CheckOptions {
  repair: boolean;
  /** Is awaited after each chunk, with the bytes that each copy has read. */
  pace?: (bytes: number) => Promise<void> | void;
}

interface Checked {
  copy: StoredObject;
  badOffsets: number[];
  sums: Buffer;
  nextData: number | null;
}

/** Checks the copies of one stripe against their sums, and against each other. */
class StripeCheck {
  readonly damage = new Map<string, Damage>();
  /** A copy that is beyond mending is left out from then on. */
  private sound: StoredObject[];
  private readonly version: number;

  constructor(
    private readonly file: PlacedFile,
    private readonly state: FileState,
    private readonly copies: StoredObject[],
    private readonly options: CheckOptions,
  ) {
    this.sound = copies;
    this.version = file.attr.version;
  }

  async run(): Promise<Damage[]> {
    const condemned: CopyError[] = [];
    for (let offset = 0; offset < Infinity && this.sound.length > 0;) {
      const checked = (await settleAll(this.sound.map((copy) => this.check(copy, offset, condemned)))).flat();
      for (const one of checked) await this.mend(one);
      await this.compare(checked, offset, condemned);
      await this.options.pace?.(Math.max(0, ...checked.map(({ sums }) => (sums.length / 4) * BLOCK_BYTES)));
      offset = Math.min(...checked.map(({ nextData }) => nextData ?? Infinity));
    }
    // A copy is given up only for one that has been found whole.
    const [failure] = condemned;
    const othersWhole = [...this.damage].every(
      ([key, { handled }]) => handled || key.startsWith(`${failure?.copy.id}/`),
    );
    if (failure && this.options.repair && this.sound.length > 0 && othersWhole) {
      await giveUp(this.file, this.file.state, failure);
      for (const damage of this.damage.values()) damage.handled = true;
    }
    return [...this.damage.values()];
  }

  private note(copy: StoredObject, kind: Damage['kind'], detail: string, handled = false): void {
    const key = `${copy.id}/${kind}`;
    this.damage.set(key, {
      kind,
      detail: this.damage.get(key)?.detail ?? detail,
      handled: handled && (this.damage.get(key)?.handled ?? true),
    });
  }

  private async check(copy: StoredObject, offset: number, condemned: CopyError[]): Promise<Checked[]> {
    const { file } = this;
    try {
      const access = file.access(copy, this.state, BACKGROUND_UID, this.copies.length > 1);
      return [
        { copy, ...(await file.parts.servers.call(copy.server, 'check', { ...access, offset, length: CHUNK_BYTES })) },
      ];
    } catch (error) {
      if (codeOf(error) === 'ESTALE') throw error;
      this.sound = this.sound.filter((other) => other !== copy);
      if (codeOf(error) === 'ERETRY') this.note(copy, 'unchecked', `${copy.server} does not answer`);
      else {
        this.note(copy, 'missing-object', `${copy.server}: ${messageOf(error)}`);
        condemned.push(new CopyError(copy, error));
      }
      return [];
    }
  }

  private async mend({ copy, badOffsets }: Checked): Promise<void> {
    const { file, state } = this;
    for (const offset of badOffsets) {
      const bad = { copy, offset, access: file.access(copy, state, BACKGROUND_UID, this.copies.length > 1) };
      const mendable = this.options.repair && this.copies.length > 1;
      const mended =
        mendable &&
        (await replaceBlock(file, state, bad, this.copies, [Buffer.alloc(BLOCK_BYTES)]).then(
          () => true,
          () => false,
        ));
      this.note(copy, 'checksum', `${copy.server}: the block at ${offset} of its object fails its checksum`, mended);
    }
  }

  /** A write that is under way makes copies differ for a moment, so they count as different only while nobody writes. */
  private async compare([first, second]: Checked[], offset: number, condemned: CopyError[]): Promise<void> {
    if (!first || !second) return;
    const length = Math.max(first.sums.length, second.sums.length);
    const bad = new Set([...first.badOffsets, ...second.badOffsets]);
    const differing = differingBlocks(Buffer.concat([first.sums], length), Buffer.concat([second.sums], length));
    const block = differing.find((index) => !bad.has(offset + index * BLOCK_BYTES));
    if (block === undefined) return;
    await this.file.refresh();
    const { writers, trimTo } = this.file.state;
    if (writers.length > 0 || trimTo !== null || this.file.attr.version !== this.version) return;
    // Where one has a hole and the other data, it is the hole that is new.
    const worse = Buffer.concat([first.sums], length).readInt32LE(4 * block) === 0 ? first.copy : second.copy;
    this.note(worse, 'copies-differ', `the copies on ${first.copy.server} and ${second.copy.server} differ`);
    condemned.push(new CopyError(worse, new FsError('EUCLEAN', 'it differs from the other copy')));
    this.sound = this.sound.filter((other) => other !== worse);
  }
}

/** Reads every block of a file on its servers. A file that is deleted or migrated meanwhile has no damage. */
export async function checkFile(client: Client, ino: number, options: CheckOptions): Promise<Damage[]> {
  const check = async (file: PlacedFile): Promise<Damage[]> => {
    const { state } = file;
    const stale = state.layout.objects.filter((object) => object.stale);
    const used = copyGroups(state.layout).filter((copies) => copies.some(({ written }) => written));
    const found = await settleAll(used.map((copies) => new StripeCheck(file, state, copies, options).run()));
    return [
      ...stale.map(({ server }): Damage => ({
        kind: 'stale-copy',
        detail: `the copy on ${server} waits for repair`,
        handled: options.repair,
      })),
      ...found.flat(),
    ];
  };
  return client.files
    .using(ino, false, ({ placed }) => check(placed))
    .catch((error: unknown) => {
      if (codeOf(error) !== 'ESTALE') throw error;
      return [];
    });
}
