import cliProgress from 'cli-progress';
import { escapeControls } from './output.js';

export interface Progress {
  update(done: number): void;
  /** Erases the bar. Call it before printing anything else, also after a failure. */
  stop(): void;
}

export const NO_PROGRESS: Progress = { update: () => undefined, stop: () => undefined };

/** A bar on standard error if that is a terminal, and else nothing. `format` words an amount, as `formatSize` does. */
export function startProgress(label: string, total: number, format: (amount: number) => string = String): Progress {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return NO_PROGRESS;
  const bar = new cliProgress.SingleBar(
    {
      stream: process.stderr,
      clearOnComplete: true,
      barsize: 24,
      // Long lines are cut. The default turns the terminal's wrapping off, and a kill would leave it so.
      linewrap: true,
      format: (options, { progress, value }) => {
        const shape = cliProgress.Format.BarFormat(progress, options);
        return `${escapeControls(label)} ${shape} ${Math.floor(progress * 100)}%  ${format(value)} of ${format(total)}`;
      },
    },
    cliProgress.Presets.shades_classic,
  );
  bar.start(total, 0);
  return { update: (done) => bar.update(done), stop: () => bar.stop() };
}
