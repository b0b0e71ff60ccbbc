import { closeSync, existsSync, fstatSync, openSync, renameSync, writeSync } from 'node:fs';
import { pino } from 'pino';
import type { Log } from '../../wire/base/log.js';

const MAX_LOG_BYTES = 8 << 20;

/** Keeps a file and one before it. A full or failed disk loses lines, and never stops the process. */
function rotating(path: string, maxBytes: number): { write(line: string): void } {
  let fd = openSync(path, 'a');
  return {
    write(line) {
      try {
        if (fstatSync(fd).size + Buffer.byteLength(line) > maxBytes) {
          if (existsSync(path)) renameSync(path, `${path}.1`);
          const old = fd;
          fd = openSync(path, 'a');
          closeSync(old);
        }
        writeSync(fd, line);
      } catch {
        // See above.
      }
    },
  };
}

/** One JSON object on each line, in `path` or else on standard error. */
export function openLog(name: string, path: string | undefined, maxBytes = MAX_LOG_BYTES): Log {
  const options = {
    base: { name, pid: process.pid },
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  };
  return pino(options, path === undefined ? process.stderr : rotating(path, maxBytes));
}
