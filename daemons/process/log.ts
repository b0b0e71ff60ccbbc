import { closeSync, existsSync, fchmodSync, fstatSync, openSync, readFileSync, renameSync, writeSync } from 'node:fs';
import { pino } from 'pino';
import { z } from 'zod';
import type { Log } from '../../base/log.js';

const MAX_LOG_BYTES = 8 << 20;

/** Logs name the files of all users, so only their owner may read them. A device or another's file stays as it is. */
export function openPrivately(path: string): number {
  const fd = openSync(path, 'a', 0o600);
  const status = fstatSync(fd);
  if (status.isFile() && status.mode & 0o077 && status.uid === process.getuid?.()) fchmodSync(fd, 0o600);
  return fd;
}

const failure = z.object({ msg: z.literal('failed'), reason: z.string() });

/** Why the process has ended, if the last line of its log says so. */
export function lastFailure(path: string): string | undefined {
  try {
    return failure.parse(JSON.parse(readFileSync(path, 'utf8').trimEnd().split('\n').at(-1) ?? '')).reason;
  } catch {
    // It has no log, or was killed before it could say.
    return undefined;
  }
}

/** Keeps a file and one before it. A full or failed disk loses lines, and never stops the process. */
function rotating(path: string, maxBytes: number): { write(line: string): void } {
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
