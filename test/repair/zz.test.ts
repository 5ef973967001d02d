import { appendFileSync } from "node:fs";
import { test } from "vitest";
import { Random } from "../../images/content.ts";
import { summaryOf } from "../../src/checker/catalogue.ts";
import { visibleFault } from "../support/faults.ts";
import { proposalFor } from "../support/repair.ts";
import { sample } from "../support/sample.ts";
import { seedsFrom } from "../support/seeds.ts";
import { TreeId } from "../../src/ondisk/key.ts";
test.each(seedsFrom("FAULT_SEEDS", "1-24"))("%i", async (seed) => {
  const random = new Random(seed);
  const name = random.pick(["basic", "legacy", "mixed", "raid1"]);
  const image = await sample(name);
  const trees = [
    5,
    5,
    5,
    5,
    7,
    1,
    2,
    ...image.pristine
      .roots()
      .map((r) => r.id)
      .filter((i) => i > 255),
  ];
  const story = [];
  for (let n = 0; n < 24; n++) {
    const tree = random.pick(trees);
    const leaf = random.pick(image.blocksOf(tree).filter((b) => b.isLeaf && b.count));
    const slot = random.between(0, leaf.count - 1);
    const size = leaf.itemSize(slot);
    const mode = random.pick([0, 0, 1, 2, 3, 3, 3, 4]);
    story.push(`${tree}:${Object.values(leaf.key(slot))}/${mode}`);
    image.editBlock(leaf.address, (bytes) => {
      if (mode == 0 && size)
        for (let k = 0; k < 3; k++)
          bytes[leaf.itemAt(slot) + random.between(0, Math.min(size, 60) - 1)] ^=
            1 << random.between(0, 7);
      else if (mode == 1) bytes.set(random.noise(Math.min(size, 48)), leaf.itemAt(slot));
      else if (mode == 3) {
        const o = random.pick(
          image.itemsIn(tree, leaf.key(slot).type).filter((i) => i.size == size),
        );
        bytes.set(o.data(), leaf.itemAt(slot));
      } else if (mode == 4)
        bytes[leaf.slotAt(slot) + random.pick([0, 1, 9, 10])] ^= 1 << random.between(0, 4);
      else
        for (let k = 0; k < 6; k++)
          bytes[random.between(101, bytes.length - 1)] = random.between(0, 255);
    });
  }
  let out;
  try {
    const p = await proposalFor(image.paths);
    if (!p) return;
    const rounds = p.result.superblock.generation - image.pristine.superblock.generation;
    const gave = p.plan.lost.some((e) => /no fix could/.test(e.text));
    if (!process.env.ALL && rounds <= 1 && !gave && !p.objections.length && !p.harmed.length)
      return;
    out =
      `rounds ${rounds} gave ${gave} harmed ${p.harmed.map((f) => p.plan.paths.pathOf(f) + " " + [...p.plan.lost, ...p.plan.fixed].filter((e) => e.files.some((g) => g.inode == f.inode && g.subvolume == f.subvolume)).map((e) => e.text))} ` +
      p.objections
        .slice(0, 2)
        .map(
          (o) =>
            o.problem.id +
            ": " +
            summaryOf(o.problem) +
            ` files ${[...o.files].map((f) => f.subvolume + "/" + f.inode).slice(0, 3)}`,
        )
        .join("; ");
  } catch (e) {
    out =
      "THROW " +
      (e.name == "Refusal"
        ? e.message + " files " + e.files.map((f) => f.subvolume + "/" + f.inode).slice(0, 3)
        : e.stack.slice(0, 500));
  }
  appendFileSync("/tmp/scratch-repair/zz.out", `${seed} ${name} ${out}\n`);
});
