export interface Case {
  name: string;
  /** Throws if the package is wrong. */
  check(): unknown;
}
