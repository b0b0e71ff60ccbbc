// The journal of inline files. Their contents are in the store alone, so without it the loss of the store would lose
// what was written to them since the last backup. Each metadata server sends the contents that it has committed to a
// data server, a moment later. journal-replay.ts brings them back after a restore.
import { randomInt } from 'node:crypto';
import { z } from 'zod';
import { messageOf } from '../../base/errno.js';
import { SharedTask, tryWithin } from '../../base/timing.js';
import type { BackupContext, InlineJournal } from '../../mds/keeper-contract.js';
import { decode, encode, keys, PREFIX } from '../../mds/keys.js';
import type { Change } from '../../mds/transactions/transaction.js';
import { dataCalls } from '../../wire/calls/data.js';
import { bytes, natural } from '../../wire/model/basics.js';
import { MAX_SEGMENT_BYTES } from '../../wire/model/disks.js';
import type { DataServer } from '../../wire/model/view.js';

const DELAY_MS = 100;
const FRAME_BYTES = 1 << 20;
/** A segment takes frames for this long, so that its name says how old they are. */
export const SEGMENT_MS = 60_000;
const REPLY_TIMEOUT_MS = 500;
/** A data server that has failed to take a frame is passed over for this long. */
const AVOID_MS = 10_000;
/** While no data server takes them, entries wait up to this size. Later ones are left to the next backup. */
const MAX_WAITING_BYTES = 32 << 20;
const ENTRY_OVERHEAD_BYTES = 64;
const LENGTH_BYTES = 4;

/** An inode number, with the records of the inode and of its contents as the store has them. Null means deleted. */
const entry = z.tuple([natural, bytes.nullable(), bytes.nullable()]);
export type JournalEntry = z.infer<typeof entry>;
const entries = z.array(entry);

const sizeOf = ([, inode, contents]: JournalEntry): number =>
  ENTRY_OVERHEAD_BYTES + (inode?.length ?? 0) + (contents?.length ?? 0);

/** A segment is a sequence of frames, each a length and a list of entries. Its last frame may be cut short. */
export function* entriesOfSegment(segment: Buffer): Generator<JournalEntry> {
  for (let at = 0; at + LENGTH_BYTES <= segment.length;) {
    const end = at + LENGTH_BYTES + segment.readUInt32LE(at);
    let frame: JournalEntry[];
    try {
      frame = decode(entries, segment.subarray(at + LENGTH_BYTES, end));
    } catch {
      // Nothing after a damaged frame can be found.
      return;
    }
    yield* frame;
    at = end;
  }
}

/** One metadata server's part of the journal. */
export class Journal implements InlineJournal {
  /** By inode number. Only the last change of a file is kept. */
  private readonly waiting = new Map<number, JournalEntry>();
  private waitingBytes = 0;
  private readonly sending = new SharedTask(() => this.sendWaiting());
  private readonly failedAtMs = new Map<string, number>();
  private segment: { server: string; name: string; bytes: number; untilMs: number } | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly context: BackupContext) {}

  record(committed: ReadonlyMap<string, Change>): void {
    for (const { key, home, value } of committed.values()) {
      if (!key.startsWith(PREFIX.contents) || this.waitingBytes > MAX_WAITING_BYTES) continue;
      this.add([home, committed.get(keys.inode(home).id)?.value ?? null, value ?? null]);
      this.timer ??= setTimeout(() => void this.flush(), DELAY_MS).unref();
    }
  }

  flush(): Promise<unknown> {
    clearTimeout(this.timer);
    this.timer = undefined;
    return this.waiting.size > 0 ? this.sending.run() : this.sending.last;
  }

  private add(added: JournalEntry): void {
    this.remove(added[0]);
    this.waiting.set(added[0], added);
    this.waitingBytes += sizeOf(added);
  }

  private remove(ino: number): void {
    const old = this.waiting.get(ino);
    if (old) this.waitingBytes -= sizeOf(old);
    this.waiting.delete(ino);
  }

  /** An entry stays until a data server has it. Entries that are added meanwhile are left to the next run. */
  private async sendWaiting(): Promise<void> {
    const all = [...this.waiting.values()];
    while (all.length > 0) {
      const server = this.chooseServer();
      if (!server) {
        this.timer ??= setTimeout(() => void this.flush(), AVOID_MS).unref();
        return;
      }
      let frameBytes = 0;
      const over = all.findIndex((each) => (frameBytes += sizeOf(each)) > FRAME_BYTES);
      const frame = all.slice(0, over < 0 ? all.length : over + 1);
      if (!(await this.send(server, frame))) continue;
      all.splice(0, frame.length);
      for (const sent of frame) if (this.waiting.get(sent[0]) === sent) this.remove(sent[0]);
    }
  }

  /** Keeps to one server while that works, and otherwise prefers the one with the most free space. */
  private chooseServer(): DataServer | undefined {
    const isUsable = ({ id, alive, duty }: DataServer): boolean =>
      alive && duty === 'active' && performance.now() - (this.failedAtMs.get(id) ?? -Infinity) > AVOID_MS;
    const usable = this.context.view().dataServers.filter(isUsable);
    return usable.find(({ id }) => id === this.segment?.server) ?? usable.sort((a, b) => b.freeBytes - a.freeBytes)[0];
  }

  /** Returns whether the server has taken the frame. */
  private async send(server: DataServer, frame: JournalEntry[]): Promise<boolean> {
    const body = encode(frame);
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32LE(body.length);
    let { segment } = this;
    const nowMs = performance.now();
    if (
      segment?.server !== server.id ||
      nowMs > segment.untilMs ||
      segment.bytes + LENGTH_BYTES + body.length > MAX_SEGMENT_BYTES
    )
      segment = {
        server: server.id,
        name: `${Date.now()}-${randomInt(2 ** 32)}`,
        bytes: 0,
        untilMs: nowMs + SEGMENT_MS,
      };
    segment.bytes += LENGTH_BYTES + body.length;
    let reason = 'it does not answer';
    const appended = this.context.dataPeers
      .get(server)
      .call(dataCalls, 'appendJournal', segment.name, { send: [length, body] })
      .catch((error: unknown) => {
        reason = messageOf(error);
      });
    const isTaken = (await tryWithin(REPLY_TIMEOUT_MS, appended)) === null;
    this.segment = isTaken ? segment : undefined;
    if (isTaken) return true;
    this.failedAtMs.set(server.id, performance.now());
    this.context.log.warn({ server: server.id, reason }, 'a data server has not taken the journal of inline files');
    return false;
  }
}
