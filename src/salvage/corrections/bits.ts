/** The smallest change that there is, and the one that bad memory makes. */

type Integer = number | bigint;

export function isOneBitApart(a: Integer, b: Integer): boolean {
  const difference = BigInt.asUintN(64, BigInt(a) ^ BigInt(b));
  return difference !== 0n && (difference & (difference - 1n)) === 0n;
}

/** Every value that differs in one bit from that of a field of `byteLength` bytes. */
export function flipsOf(value: Integer, byteLength: number): bigint[] {
  return Array.from({ length: 8 * byteLength }, (_, bit) => BigInt(value) ^ (1n << BigInt(bit)));
}

/** Two UUIDs that were drawn apart do not agree in half of their bytes. */
export function isNearUuid(a: Uint8Array, b: Uint8Array): boolean {
  return a.filter((byte, index) => byte === b[index]).length >= a.length / 2;
}

/** The candidate with the highest score, unless another has the same. */
export function soleBest<Candidate>(
  candidates: readonly Candidate[],
  scoreOf: (candidate: Candidate) => number,
): Candidate | undefined {
  const [best, second] = candidates
    .map((candidate) => ({ candidate, score: scoreOf(candidate) }))
    .sort((a, b) => b.score - a.score);
  return best?.score === second?.score ? undefined : best?.candidate;
}
