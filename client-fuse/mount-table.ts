import { readFileSync } from 'node:fs';

export interface MountEntry {
  path: string;
  /** The directory of the file system that is mounted there; "/" unless it is a bind mount. */
  root: string;
  type: string;
  source: string;
  /** "major:minor" */
  device: string;
}

const unescape = (field = ''): string =>
  field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));

/** In the order of mounting. Reading it touches no file system, so a mount that hangs cannot hang it. */
export function mountTable(): MountEntry[] {
  const lines = readFileSync('/proc/self/mountinfo', 'utf8').split('\n').filter(Boolean);
  return lines.map((line) => {
    const fields = line.split(' ');
    const [type = '', source] = fields.slice(fields.indexOf('-', 6) + 1);
    return {
      path: unescape(fields[4]),
      root: unescape(fields[3]),
      type,
      source: unescape(source),
      device: fields[2] ?? '',
    };
  });
}

/** Of what was last mounted at `path`. */
export function deviceAt(path: string): string | undefined {
  return mountTable().findLast((mount) => mount.path === path)?.device;
}
