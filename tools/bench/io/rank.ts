/** One process of `motley bench io`. */
import { constants, fsyncSync } from 'node:fs';
import { alignedBuffer } from '../../../base/native.js';
import { Pattern, scramble } from '../pattern.js';
import { dropCache, now, readFully, serveJobs, tick, withFile, writeFully } from '../rank.js';
import type { TimeInterval } from '../team.js';
import { fileOf, offsetOf, transfersPerProcess, type IoSettings } from './options.js';
import { shuffle } from './shuffle.js';

export interface Pass {
  settings: IoSettings;
  access: 'write' | 'read';
  check: boolean;
  /** The rank whose transfers these are; with -C, not our own. */
  owner: number;
  transfers: number;
  deadlineSeconds: number;
  signature: number;
}

export interface PassResult {
  open: TimeInterval;
  access: TimeInterval;
  close: TimeInterval;
  transfers: number;
  /** Set if the check failed. `offset` is the lowest of a wrong byte. */
  wrong?: { path: string; offset: number; transfers: number };
}

let buffers: { pattern: Pattern; incoming: Buffer } | undefined;

/** Touches the memory too, so that a timed pass takes no page faults. */
function buffersFor({ transferBytes }: IoSettings): NonNullable<typeof buffers> {
  return (buffers ??= {
    pattern: new Pattern(alignedBuffer(transferBytes).fill(0)),
    incoming: alignedBuffer(transferBytes).fill(0),
  });
}

function moveData(fd: number, path: string, pass: Pass): Pick<PassResult, 'transfers' | 'wrong'> {
  const { settings, owner } = pass;
  const { pattern, incoming } = buffersFor(settings);
  const seed = scramble(scramble(pass.signature + 1) + (settings.filePerProcess ? owner : 0));
  const order = settings.random ? shuffle(transfersPerProcess(settings), owner) : undefined;
  const endSeconds = pass.deadlineSeconds > 0 ? now() + pass.deadlineSeconds : Infinity;
  const wrong = { path, offset: Infinity, transfers: 0 };
  let transfers = 0;
  while (transfers < pass.transfers) {
    const offset = offsetOf(settings, owner, order ? order(transfers) : transfers);
    if (pass.access === 'write') writeFully(fd, pattern.at(offset, seed), offset);
    else readFully(fd, incoming, offset, path);
    const wrongOffset = pass.check ? pattern.firstWrongOffset(incoming, offset, seed) : undefined;
    if (wrongOffset !== undefined) {
      wrong.offset = Math.min(wrong.offset, wrongOffset);
      wrong.transfers++;
    }
    if (tick(++transfers * settings.transferBytes) > endSeconds) break;
  }
  if (pass.access === 'write' && settings.fsync) fsyncSync(fd);
  return { transfers, wrong: wrong.transfers > 0 ? wrong : undefined };
}

function runPass(pass: Pass): PassResult {
  const { O_WRONLY, O_CREAT, O_RDONLY, O_DIRECT } = constants;
  const { direct } = pass.settings;
  const path = fileOf(pass.settings, pass.owner);
  const flags = (pass.access === 'write' ? O_WRONLY | O_CREAT : O_RDONLY) | (direct ? O_DIRECT : 0);
  const started = now();
  try {
    const { opened, moved, finished } = withFile(path, flags, (fd) => ({
      opened: now(),
      moved: moveData(fd, path, pass),
      finished: now(),
    }));
    return { open: [started, opened], access: [opened, finished], close: [finished, now()], ...moved };
  } catch (error) {
    if (!direct || (error as NodeJS.ErrnoException).code !== 'EINVAL') throw error;
    throw new Error(`${path} refuses direct I/O of this size; make -t a multiple of 4k, or drop --posix.odirect`, {
      cause: error,
    });
  }
}

const jobs = {
  prepare: (settings: IoSettings): void => void buffersFor(settings).pattern.at(0, 0),
  dropCache: (path: string | null): void => (path === null ? undefined : dropCache(path)),
  pass: runPass,
};
export type IoJobs = typeof jobs;

serveJobs(jobs);
