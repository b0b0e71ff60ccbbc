import { closeSync, existsSync, fchmodSync, fstatSync, openSync, readFileSync, renameSync, writeSync } from 'node:fs';
import { pino } from 'pino';
import { z } from 'zod';
import type { Log } from '../../base/log.js';

const MAX_LOG_BYTES = 8 << 20;

/**
 * Opens a log for appending, readable only by its owner, because logs contain the file names of all users. The mode of
 * a device, or of a file that belongs to another user, is left unchanged.
 */
export function openPrivately(path: string): number {
  const fd = openSync(path, 'a', 0o600);
  const status = fstatSync(fd);
  const othersHaveAccess = (status.mode & 0o077) !== 0;
  if (status.isFile() && othersHaveAccess && status.uid === process.getuid?.()) fchmodSync(fd, 0o600);
  return fd;
}

/** The line that `runService` logs when a service fails. */
const failureLine = z.object({ msg: z.literal('failed'), reason: z.string() });

/** Returns the reason why a process exited, if the last line of its log records a failure. */
export function lastFailure(path: string): string | undefined {
  try {
    const text = readFileSync(path, 'utf8').trimEnd();
    const lastLine = text.slice(text.lastIndexOf('\n') + 1);
    return failureLine.parse(JSON.parse(lastLine)).reason;
  } catch {
    // The process has no log, or it was killed before it could log a failure.
    return undefined;
  }
}

/** Opens a log file that is renamed to `path.1` when it reaches `maxBytes`, so that at most two files exist. */
function openRotatingFile(path: string, maxBytes: number): { write(line: string): void } {
  // The rotated file is opened only to make its mode private.
  if (existsSync(`${path}.1`)) closeSync(openPrivately(`${path}.1`));
  let fd = openPrivately(path);
  return {
    write(line) {
      try {
        if (fstatSync(fd).size + Buffer.byteLength(line) > maxBytes) {
          if (existsSync(path)) renameSync(path, `${path}.1`);
          const old = fd;
          fd = openPrivately(path);
          closeSync(old);
        }
        writeSync(fd, line);
      } catch {
        // The line is lost. A full or failed disk must not stop the process, and there is nowhere else to report it.
      }
    },
  };
}

/** Opens a log that writes one JSON object on each line, to `path`, or to standard error if there is no path. */
export function openLog(name: string, path: string | undefined, maxBytes = MAX_LOG_BYTES): Log {
  const options = {
    base: { name, pid: process.pid },
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  };
  return pino(options, path === undefined ? process.stderr : openRotatingFile(path, maxBytes));
}
