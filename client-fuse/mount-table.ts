// Parses the kernel's table of mounts, /proc/self/mountinfo. See proc_pid_mountinfo(5) for the format.
import { readFileSync } from 'node:fs';

export interface MountEntry {
  path: string;
  /** The directory of the file system that is mounted at `path`. It is "/" unless this is a bind mount. */
  root: string;
  type: string;
  source: string;
  /** The device number, as "major:minor". */
  device: string;
}

/** A line starts with this many fields. Optional fields follow, then "-", the type and the source. */
const FIXED_FIELDS = 6;

/** The kernel writes white space and backslashes as octal escapes. */
const unescape = (field: string): string =>
  field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));

/**
 * A missing field becomes empty, so that a malformed line of another file system does not make the table unreadable.
 */
function parseLine(line: string): MountEntry {
  const fields = line.split(' ');
  // The first two fields are the ids of the mount and of its parent.
  const [, , device = '', root = '', path = ''] = fields;
  const [type = '', source = ''] = fields.slice(fields.indexOf('-', FIXED_FIELDS) + 1);
  return { path: unescape(path), root: unescape(root), type, source: unescape(source), device };
}

/**
 * Returns the mounts in the order in which they were made. This touches none of them, so a hung mount cannot block it.
 */
export function mountTable(): MountEntry[] {
  return readFileSync('/proc/self/mountinfo', 'utf8').split('\n').filter(Boolean).map(parseLine);
}

/** Returns the device number of the topmost mount at `path`. */
export function deviceAt(path: string): string | undefined {
  return mountTable().findLast((mount) => mount.path === path)?.device;
}
