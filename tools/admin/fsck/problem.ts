/** One finding of fsck, as `--json` prints it. */
export interface Problem {
  kind: string;
  /** The path is null if the problem does not belong to a file. */
  path: string | null;
  detail: string;
  repaired: boolean;
}
