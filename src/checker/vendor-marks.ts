/** What Synology's kernel adds to the format. Mainline kernels refuse it; the files read normally. */
export const SYNOLOGY = {
  name: "Synology",
  keyTypes: new Set([91, 138, 150, 151, 157, 158, 159, 160, 162, 163, 165, 241, 245]),
  trees: new Set([200, 201, 202, 203, 205, 206, 207, 208, 209]),
  inodeFlags: 1n << 30n,
  rootFlags: 0xfn << 32n,
  extentFlags: 1n << 59n,
  compatFlags: 7n << 61n,
  /** Set where files are locked. */
  compatRoFlags: 1n << 59n,
  /** The `other_encoding` of a deduplicated extent, whose data lies and reads as any other's. */
  deduplicated: 1 << 8,
} as const;
