import { expect, test } from "vitest";
import { LruCache } from "../../src/base/lru-cache.ts";

test("the entry that was used least recently goes first", () => {
  const cache = new LruCache(2);
  cache.set("a", 1);
  cache.set("b", 2);
  cache.get("a");
  cache.set("c", 3);
  expect(["a", "b", "c"].map((name) => cache.get(name))).toEqual([1, undefined, 3]);
});
