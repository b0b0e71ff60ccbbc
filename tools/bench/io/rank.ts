// The program of each rank of `motley bench io`.
import { constants, fsyncSync } from 'node:fs';
import { alignedBuffer } from '../../../base/native.js';
import { Pattern, scramble } from '../pattern.js';
import type { TimeInterval } from '../rank-group.js';
import { dropCache, nowSeconds, readFully, reportProgress, serveJobs, withFile, writeFully } from '../rank.js';
import { fileOf, offsetOf, transfersPerProcess, type IoSettings } from './options.js';
import { shuffle } from './shuffle.js';

/** One rank's part of a phase. */
export interface IoPhase {
  settings: IoSettings;
  access: 'write' | 'read';
  check: boolean;
  /** The rank whose transfers these are. With -C, that is another rank than the one that runs them. */
  owner: number;
  transfers: number;
  deadlineSeconds: number;
  signature: number;
}

export interface PhaseResult {
  open: TimeInterval;
  access: TimeInterval;
  close: TimeInterval;
  transfers: number;
  /** Set if the check failed. `offset` is that of the first wrong byte, and `transfers` counts the wrong ones. */
  wrong?: { path: string; offset: number; transfers: number };
}

interface Buffers {
  pattern: Pattern;
  incoming: Buffer;
}

let buffers: Buffers | undefined;

/** Allocates the buffers on first use, and touches their memory so that a timed phase takes no page faults. */
function buffersFor({ transferBytes }: IoSettings): Buffers {
  buffers ??= {
    pattern: new Pattern(alignedBuffer(transferBytes).fill(0)),
    incoming: alignedBuffer(transferBytes).fill(0),
  };
  return buffers;
}

function runTransfers(fd: number, path: string, phase: IoPhase): Pick<PhaseResult, 'transfers' | 'wrong'> {
  const { settings, owner } = phase;
  const { pattern, incoming } = buffersFor(settings);
  const seed = scramble(scramble(phase.signature + 1) + (settings.filePerProcess ? owner : 0));
  const order = settings.random ? shuffle(transfersPerProcess(settings), owner) : undefined;
  const endSeconds = phase.deadlineSeconds > 0 ? nowSeconds() + phase.deadlineSeconds : Infinity;
  const wrong = { path, offset: Infinity, transfers: 0 };
  let transfers = 0;
  while (transfers < phase.transfers) {
    const offset = offsetOf(settings, owner, order ? order(transfers) : transfers);
    if (phase.access === 'write') writeFully(fd, pattern.at(offset, seed), offset);
    else readFully(fd, incoming, offset, path);
    const wrongOffset = phase.check ? pattern.firstWrongOffset(incoming, offset, seed) : undefined;
    if (wrongOffset !== undefined) {
      wrong.offset = Math.min(wrong.offset, wrongOffset);
      wrong.transfers++;
    }
    transfers++;
    const time = reportProgress(transfers * settings.transferBytes);
    if (time > endSeconds) break;
  }
  if (phase.access === 'write' && settings.fsync) fsyncSync(fd);
  return { transfers, wrong: wrong.transfers > 0 ? wrong : undefined };
}

function runPhase(phase: IoPhase): PhaseResult {
  const { O_WRONLY, O_CREAT, O_RDONLY, O_DIRECT } = constants;
  const { direct } = phase.settings;
  const path = fileOf(phase.settings, phase.owner);
  const flags = (phase.access === 'write' ? O_WRONLY | O_CREAT : O_RDONLY) | (direct ? O_DIRECT : 0);
  const started = nowSeconds();
  try {
    const { opened, outcome, finished } = withFile(path, flags, (fd) => ({
      opened: nowSeconds(),
      outcome: runTransfers(fd, path, phase),
      finished: nowSeconds(),
    }));
    return { open: [started, opened], access: [opened, finished], close: [finished, nowSeconds()], ...outcome };
  } catch (error) {
    if (!direct || (error as NodeJS.ErrnoException).code !== 'EINVAL') throw error;
    throw new Error(`${path} refuses direct I/O of this size; make -t a multiple of 4k, or drop --posix.odirect`, {
      cause: error,
    });
  }
}

const jobs = {
  /** Allocates and fills the buffers before anything is timed. */
  prepare(settings: IoSettings): void {
    buffersFor(settings).pattern.at(0, 0);
  },
  /** A rank that has no file to drop gets null. */
  dropCache(path: string | null): void {
    if (path !== null) dropCache(path);
  },
  runPhase,
};
export type IoJobs = typeof jobs;

serveJobs(jobs);
