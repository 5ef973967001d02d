import { expect, test } from "vitest";
import { addScaled, recoveryFactors } from "../../src/ondisk/parity.ts";

const double = (byte) => ((byte << 1) ^ (byte & 0x80 ? 0x1d : 0)) & 0xff;

/** Data columns, then P and Q, worked out by Horner's rule rather than by tables. */
function row(dataColumns, length) {
  const data = Array.from({ length: dataColumns }, (_, column) =>
    Uint8Array.from({ length }, (_, at) => at * (2 * column + 1) + 37 * column),
  );
  const p = data[0].map((_, at) => data.reduce((sum, column) => sum ^ column[at], 0));
  const q = p.map((_, at) => data.reduceRight((sum, column) => double(sum) ^ column[at], 0));
  return [...data, p, q];
}

test.each([
  [1, 256],
  [2, 256],
  [3, 255],
  [12, 256],
])("of %i data columns, any one is rebuilt with any other column lost", (dataColumns, length) => {
  const columns = row(dataColumns, length);
  for (let wanted = 0; wanted < dataColumns; wanted++) {
    for (const without of [...columns.keys()].filter((column) => column !== wanted)) {
      const factors = recoveryFactors(dataColumns, wanted, without);
      expect([factors[wanted], factors[without]]).toEqual([undefined, undefined]);
      const rebuilt = new Uint8Array(length);
      factors.forEach((factor, column) => {
        if (factor !== undefined) addScaled(rebuilt, columns[column], factor);
      });
      expect(rebuilt).toEqual(columns[wanted]);
    }
  }
});
