import { codeOf, FsError, messageOf } from '../../../base/errno.js';
import { hasMultipleCopies } from '../../../policy/file-layout.js';
import type { PlacedFile } from './placed-file.js';

/** Tells the administrator, without making the caller wait for the file's name. */
export function logFileError(file: PlacedFile, error: unknown, message: string): void {
  const { session, log } = file.parts;
  void session.pathOf(file.ino).then((path) => log.error({ path, ino: file.ino, reason: messageOf(error) }, message));
}

/** Programs get EIO for damage, and the administrator a line with the file's name. */
export function asProgramError(file: PlacedFile, error: unknown, what: string): FsError {
  const code = codeOf(error);
  if (code !== 'EINTR') logFileError(file, error, what);
  // One copy may have had room for a write that another has refused.
  const mayDiffer = code === 'ENOSPC' && hasMultipleCopies(file.state.layout);
  // If the request fails, the scrub finds the damage later.
  if (code === 'EUCLEAN' || code === 'EBADMSG' || mayDiffer)
    file.parts.session.call('requestCheck', { ino: file.ino }).catch(() => {});
  return new FsError(['ENOSPC', 'EROFS', 'EFBIG', 'EINTR', 'ESTALE'].includes(code) ? code : 'EIO', messageOf(error));
}
