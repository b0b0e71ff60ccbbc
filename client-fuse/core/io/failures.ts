import { codeOf, FsError, messageOf, type ErrorCode } from '../../../base/errno.js';
import { hasMultipleCopies } from '../../../policy/layout/file-layout.js';
import type { PlacedFile } from './placed-file.js';

/** Programs see these codes as they are, and EIO in place of any other. */
const PROGRAM_CODES: readonly ErrorCode[] = ['ENOSPC', 'EROFS', 'EFBIG', 'EINTR', 'ESTALE'];

/**
 * Converts the error of a transfer into the one that the program gets. It also logs the cause with the file's path,
 * and has the keeper check the file if the error points to damage.
 */
export function asProgramError(file: PlacedFile, error: unknown, logMessage: string): FsError {
  const code = codeOf(error);
  if (code !== 'EINTR') file.logError(error, logMessage);
  // One copy may have had space for a write that another has refused.
  const copiesMayDiffer = code === 'ENOSPC' && hasMultipleCopies(file.state.layout);
  if (code === 'EUCLEAN' || code === 'EBADMSG' || copiesMayDiffer) {
    file.session.call(file.state.inline ? 'checkContents' : 'requestCheck', { ino: file.ino }).catch(() => {
      // The scrub finds the damage later.
    });
  }
  return new FsError(PROGRAM_CODES.includes(code) ? code : 'EIO', messageOf(error));
}
