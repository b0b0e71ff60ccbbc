export interface Problem {
  kind: string;
  /** Null for what belongs to no file. */
  path: string | null;
  detail: string;
  repaired: boolean;
}
