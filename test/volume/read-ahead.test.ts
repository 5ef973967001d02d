import { expect, test } from "vitest";
import { ReadAhead } from "../../src/volume/read-ahead.ts";

const SIZE = 4096;
const routes = [0, 1].map((copy) => ({ copy, allowsStale: false }));

/** Takes a node's leaves in order. Each leaf is filled with its number; those from 100 on have one copy. */
function pass(numbers, route, unreadable?) {
  const reads = [];
  const space = {
    routes: (address) => routes.slice(0, address < 100 * SIZE ? 2 : 1),
    read(target, address, { copy }) {
      expect(copy).toBeLessThan(space.routes(address).length);
      const held = Array.from({ length: target.length / SIZE }, (_, n) => address / SIZE + n);
      reads.push(held);
      held.forEach((number, n) => target.fill(number, n * SIZE, (n + 1) * SIZE));
      return held.includes(unreadable) ? "io-error" : undefined;
    },
  };
  const node = { address: 0, count: numbers.length, child: (slot) => numbers[slot] * SIZE };
  const readAhead = new ReadAhead(space, SIZE);
  const taken = numbers.map((number, slot) => {
    const pointer = { tree: 5, level: 0, address: number * SIZE, from: { node, slot } };
    return readAhead.take(pointer, route)?.[0];
  });
  return { taken, reads };
}

test("leaves are read in the order of their addresses, and neighbours together", () => {
  expect(pass([9, 8, 7, 4, 1, 3, 2], routes[0])).toEqual({
    taken: [undefined, 8, 7, 4, 1, 3, 2],
    reads: [
      [7, 8],
      [1, 2, 3, 4],
    ],
  });
});

test("a run that fails is left to the caller, and is not read again", () => {
  const { taken, reads } = pass([9, 8, 7, 4, 1, 3, 20], routes[0], 3);
  expect(taken).toEqual([undefined, 8, 7, undefined, 1, undefined, 20]);
  expect(reads.flat().filter((number) => number === 3)).toHaveLength(1);
});

test("a leaf is not asked for a copy that its chunk lacks", () => {
  expect(pass([9, 8, 100], routes[1]).taken).toEqual([undefined, 8, undefined]);
});
