// `motley bench io` measures reads and writes with IOR's flags and terms. A file is a series of segments, each of which
// has one block for each rank, and a block is read or written in transfers. An iteration has up to three phases: write,
// check and read. This file runs in the parent, and rank.ts does the I/O.
import { dirname } from 'node:path';
import { at } from '../../../policy/assert.js';
import { sum } from '../../../policy/numbers.js';
import { formatSize } from '../../cli/units.js';
import { overallSeconds, RankGroup, type TimeInterval } from '../rank-group.js';
import { isEmulated, startProgressBar, withCleanup, type RunControl } from '../run.js';
import { checkTestFiles, removeFiles } from './files.js';
import { fileOf, resolveIoSettings, transfersPerProcess, type IoOptions, type IoSettings } from './options.js';
import type { IoJobs, IoPhase, PhaseResult } from './rank.js';

/** One timed phase: a row of IOR's table. */
export interface IoResult {
  access: 'write' | 'read';
  iteration: number;
  bytes: number;
  /** Measured over `totalSeconds`, which runs from the first open to the last close. */
  bytesPerSecond: number;
  /** Measured over `accessSeconds`. */
  iops: number;
  /** The mean time of a transfer in the fastest process. */
  latencySeconds: number;
  openSeconds: number;
  /** Includes the fsync of -e. */
  accessSeconds: number;
  closeSeconds: number;
  totalSeconds: number;
}

export interface IoReport {
  settings: IoSettings;
  emulated: boolean;
  /** Whether the data was checked. If it is wrong, the run fails and there is no report. */
  verified: boolean;
  results: IoResult[];
}

/** Runs a benchmark in the manner of IOR, and prints nothing but progress. */
export async function runIo(options: IoOptions): Promise<IoReport> {
  const settings = resolveIoSettings(options);
  const deletableFiles = await checkTestFiles(settings);
  const emulated = await isEmulated(dirname(settings.file));
  const script = new URL('./rank.js', import.meta.url);
  const work = RankGroup.with(script, settings.processes, options.signal, async (group: RankGroup<IoJobs>) => {
    await group.run('prepare', () => settings);
    const results: IoResult[] = [];
    for (let iteration = 0; iteration < settings.iterations; iteration++) {
      if (settings.write && !settings.useExisting) await removeFiles(deletableFiles);
      results.push(...(await new Iteration(group, settings, options, iteration).run()));
    }
    return results;
  });
  const results = await withCleanup(work, async ({ failed }) => {
    // If this run only reads, and fails, the file that an earlier run wrote is left for inspection.
    if (!settings.keep && (settings.write || !failed)) await removeFiles(deletableFiles);
  });
  return { settings, emulated, verified: settings.checkWrite || settings.checkRead, results };
}

class Iteration {
  /** How many transfers each rank has written. If the write was stopped by its deadline, only these are read. */
  private writtenByRank: number[] | undefined;

  constructor(
    private readonly group: RankGroup<IoJobs>,
    private readonly settings: IoSettings,
    private readonly control: RunControl,
    private readonly index: number,
  ) {}

  async run(): Promise<IoResult[]> {
    const { write, checkWrite, read, checkRead, reorder, deadlineSeconds } = this.settings;
    const results: IoResult[] = [];
    if (write) {
      const ranks = await this.runPhase('write', { access: 'write', check: false, deadlineSeconds, rankShift: 0 });
      this.writtenByRank = ranks.map(({ transfers }) => transfers);
      results.push(this.summarise('write', ranks));
    }
    if (checkWrite) {
      // With -C, the check and the read use different shifts, so that a rank does not read the same data twice.
      await this.runPhase('check', { access: 'read', check: true, deadlineSeconds: 0, rankShift: reorder ? 2 : 0 });
    }
    if (read) {
      const rankShift = reorder ? 1 : 0;
      const ranks = await this.runPhase('read', { access: 'read', check: checkRead, deadlineSeconds, rankShift });
      results.push(this.summarise('read', ranks));
    }
    return results;
  }

  /** Rank r does the transfers of rank r + `rankShift`. */
  private async runPhase(
    name: string,
    { rankShift, ...kind }: Pick<IoPhase, 'access' | 'check' | 'deadlineSeconds'> & { rankShift: number },
  ): Promise<PhaseResult[]> {
    const { group, settings } = this;
    if (kind.access === 'read') {
      await group.run('dropCache', (rank) => (settings.filePerProcess || rank === 0 ? fileOf(settings, rank) : null));
    }
    // Each iteration writes different data, so that a read of stale data is detected. The last iteration uses the
    // signature that was given, so that a later run can check the file.
    const signature = settings.signature + (settings.write ? settings.iterations - 1 - this.index : 0);
    const transfersByRank = this.writtenByRank ?? Array<number>(settings.processes).fill(transfersPerProcess(settings));
    const phaseOf = (rank: number): IoPhase => {
      const owner = (rank + rankShift) % settings.processes;
      return { ...kind, settings, signature, owner, transfers: at(transfersByRank, owner) };
    };
    const label = settings.iterations > 1 ? `${name} ${this.index + 1}/${settings.iterations}` : name;
    const progress = startProgressBar(this.control, label, sum(transfersByRank) * settings.transferBytes, formatSize);
    const ranks = await group.run('runPhase', phaseOf, progress);
    throwIfDataIsWrong(ranks, settings);
    return ranks;
  }

  private summarise(access: IoResult['access'], ranks: PhaseResult[]): IoResult {
    const seconds = (intervalOf: (rank: PhaseResult) => TimeInterval): number => overallSeconds(ranks.map(intervalOf));
    const transfers = sum(ranks, (rank) => rank.transfers);
    const bytes = transfers * this.settings.transferBytes;
    const accessSeconds = seconds((rank) => rank.access);
    const totalSeconds = seconds((rank) => [rank.open[0], rank.close[1]]);
    return {
      access,
      iteration: this.index,
      bytes,
      bytesPerSecond: bytes / totalSeconds,
      iops: transfers / accessSeconds,
      latencySeconds: Math.min(...ranks.map((rank) => overallSeconds([rank.access]) / rank.transfers)),
      openSeconds: seconds((rank) => rank.open),
      accessSeconds,
      closeSeconds: seconds((rank) => rank.close),
      totalSeconds,
    };
  }
}

function throwIfDataIsWrong(ranks: readonly PhaseResult[], settings: IoSettings): void {
  const wrong = ranks.map((rank) => rank.wrong).filter((found) => found !== undefined);
  const [first] = wrong.sort((a, b) => a.path.localeCompare(b.path) || a.offset - b.offset);
  if (!first) return;
  const share = `${sum(wrong, ({ transfers }) => transfers)} of ${sum(ranks, ({ transfers }) => transfers)}`;
  const hint = settings.write ? '' : '; it is damaged, or was not written by bench io with the same -G';
  throw new Error(`wrong data in ${first.path}, first at offset ${first.offset} (${share} transfers differ)${hint}`);
}
