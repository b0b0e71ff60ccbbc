import cliProgress from 'cli-progress';
import { escapeControls } from './output.js';

export interface Progress {
  update(done: number): void;
  /** Erases the bar. Call it before printing anything else, even after a failure. */
  stop(): void;
}

export const NO_PROGRESS: Progress = { update: () => undefined, stop: () => undefined };

/**
 * Shows a progress bar on standard error if that is a terminal, and shows nothing otherwise. `format` turns an amount
 * into text, as `formatSize` does.
 */
export function startProgress(label: string, total: number, format: (amount: number) => string = String): Progress {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return NO_PROGRESS;
  const bar = new cliProgress.SingleBar(
    {
      stream: process.stderr,
      clearOnComplete: true,
      barsize: 24,
      // With this option the library shortens long lines itself. By default it turns off the terminal's line wrapping,
      // which would stay off if this process were killed.
      linewrap: true,
      format: (options, { progress, value }) => {
        const graphic = cliProgress.Format.BarFormat(progress, options);
        return `${escapeControls(label)} ${graphic} ${Math.floor(progress * 100)}%  ${format(value)} of ${format(total)}`;
      },
    },
    cliProgress.Presets.shades_classic,
  );
  bar.start(total, 0);
  return { update: (done) => bar.update(done), stop: () => bar.stop() };
}
