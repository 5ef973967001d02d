import { expect, test } from "vitest";
import { nodeSlot, TreeBlock } from "../../src/ondisk/tree-block.ts";
import { KeptStretches } from "../../src/volume/kept-stretches.ts";
import { fileNode } from "../support/damage.ts";
import { sample } from "../support/sample.ts";

test("a stretch is found only by the same pointers, and only if all may be shared", async () => {
  const node = fileNode(await sample("basic"));
  const newest = Math.max(node.childGeneration(0), node.childGeneration(1));
  const stretches = new KeptStretches();
  stretches.keep(node, 0, 2, "result");
  const copy = new TreeBlock(new Uint8Array(node.bytes));
  expect(stretches.find(copy, 0, 2, newest)).toBe("result");
  expect(stretches.find(copy, 0, 2, newest - 1)).toBeUndefined();
  expect(stretches.find(copy, 0, 1, newest)).toBeUndefined();
  nodeSlot.generation.write(copy.view, copy.slotAt(1), node.childGeneration(1) - 1);
  expect(stretches.find(copy, 0, 2, newest)).toBeUndefined();
});
