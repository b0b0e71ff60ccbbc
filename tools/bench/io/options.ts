import { resolve } from 'node:path';
import { UsageError } from '../../../base/usage-error.js';
import { checkCounts, type RunControl } from '../run.js';
import { MAX_SHUFFLED } from './shuffle.js';

/** Each comment names IOR's flag. */
export interface IoSettings {
  /** -o */
  file: string;
  /** -N */
  processes: number;
  /** -b: the bytes that each process transfers in one segment. */
  blockBytes: number;
  /** -t */
  transferBytes: number;
  /** -s */
  segments: number;
  /** -F */
  filePerProcess: boolean;
  /** -z */
  random: boolean;
  /** -w. If none of -w, -r, -W and -R is given, a run writes and reads. */
  write: boolean;
  /** -r */
  read: boolean;
  /** -W: checks the data in a phase that is not timed. */
  checkWrite: boolean;
  /** -R: checks the data in the timed read. */
  checkRead: boolean;
  /** -e */
  fsync: boolean;
  /** -C: each process reads what another wrote. */
  reorder: boolean;
  /** -i */
  iterations: number;
  /** -k */
  keep: boolean;
  /** -E: writes into the existing file, which thereby keeps its layout. */
  useExisting: boolean;
  /** -D: ends a timed phase after this long. 0 means no deadline. */
  deadlineSeconds: number;
  /** -G: the seed of the data. */
  signature: number;
  /** --posix.odirect */
  direct: boolean;
}

export type IoOptions = Pick<IoSettings, 'file'> & Partial<IoSettings> & RunControl;

const MAX_TRANSFER_BYTES = 1 << 30;
const DIRECT_UNIT_BYTES = 512;

/** Fills in IOR's defaults, and rejects settings that cannot work. */
export function resolveIoSettings(options: IoOptions): IoSettings {
  const anyPhase = options.write || options.read || options.checkWrite || options.checkRead;
  const settings: IoSettings = {
    file: resolve(options.file),
    processes: options.processes ?? 1,
    blockBytes: options.blockBytes ?? 1 << 20,
    transferBytes: options.transferBytes ?? 256 << 10,
    segments: options.segments ?? 1,
    filePerProcess: !!options.filePerProcess,
    random: !!options.random,
    write: !anyPhase || !!options.write,
    read: !anyPhase || !!options.read || !!options.checkRead,
    checkWrite: !!options.checkWrite,
    checkRead: !!options.checkRead,
    fsync: !!options.fsync,
    reorder: !!options.reorder,
    iterations: options.iterations ?? 1,
    keep: !!options.keep,
    useExisting: !!options.useExisting,
    deadlineSeconds: options.deadlineSeconds ?? 0,
    signature: options.signature ?? 0,
    direct: !!options.direct,
  };
  checkCounts(settings.processes, { '-s': settings.segments, '-i': settings.iterations });
  checkSizes(settings);
  return settings;
}

function checkSizes(settings: IoSettings): void {
  const { blockBytes, transferBytes } = settings;
  const transfer = `the transfer size (-t, ${transferBytes} bytes)`;
  if (!(transferBytes > 0 && transferBytes % 8 === 0 && transferBytes <= MAX_TRANSFER_BYTES)) {
    throw new UsageError(`${transfer} must be a multiple of 8, from 8 bytes to 1 GiB`);
  }
  if (!(blockBytes > 0 && blockBytes % transferBytes === 0)) {
    throw new UsageError(`the block size (-b, ${blockBytes} bytes) must be a positive multiple of ${transfer}`);
  }
  if (settings.direct && transferBytes % DIRECT_UNIT_BYTES !== 0) {
    throw new UsageError(`with --posix.odirect, ${transfer} must be a multiple of ${DIRECT_UNIT_BYTES}`);
  }
  if (!Number.isSafeInteger(blockBytes * settings.segments * settings.processes)) {
    throw new UsageError('-N times -b times -s is 8 PiB or more; lower one of them');
  }
  if (settings.random && transfersPerProcess(settings) > MAX_SHUFFLED) {
    throw new UsageError(`-z shuffles at most ${MAX_SHUFFLED} transfers for each process; raise -t or lower -b`);
  }
}

export function transfersPerProcess({ segments, blockBytes, transferBytes }: IoSettings): number {
  return segments * (blockBytes / transferBytes);
}

export function fileOf({ file, filePerProcess }: IoSettings, rank: number): string {
  return filePerProcess ? `${file}.${String(rank).padStart(8, '0')}` : file;
}

/** The file offset of a rank's transfer number `index`, where transfers are counted through all segments. */
export function offsetOf(settings: IoSettings, rank: number, index: number): number {
  const { processes, blockBytes, transferBytes } = settings;
  if (settings.filePerProcess) return index * transferBytes;
  const transfersPerBlock = blockBytes / transferBytes;
  const segment = Math.floor(index / transfersPerBlock);
  return (segment * processes + rank) * blockBytes + (index % transfersPerBlock) * transferBytes;
}
