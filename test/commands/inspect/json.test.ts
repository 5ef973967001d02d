import { ask, askJson } from "../../support/in-process.ts";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { inodeRef } from "../../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../../src/ondisk/key.ts";
import { sample } from "../../support/sample.ts";

const page = readFileSync(new URL("../../../docs/json.md", import.meta.url), "utf8");

function undocumented(value) {
  const names = new Set();
  JSON.stringify(value, function (name, each) {
    if (name && !Array.isArray(this)) names.add(name);
    return each;
  });
  return [...names].filter((name) => !page.includes(`\`${name}\``));
}

async function dumpLines(flags, paths) {
  const { stdout } = await ask(`dump-tree --format json ${flags}`.trim(), paths);
  return stdout
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
}

test("every field of every answer is documented", async () => {
  const { paths, pristine } = await sample("basic");
  const block = pristine.tree(256).rootPointer.address;
  const data = pristine.chunks.all[0].start;
  const internal = [
    ...["tree-stats", "min-dev-size", "list-chunks", "dump-super -a", "inode-resolve 257"],
    ...["subvolid-resolve 256", `map-logical ${data}`, `physical-resolve ${data}`],
    ...[block, data].flatMap((at) => [`logical-resolve ${at}`, `extent-refs ${at}`]),
  ];
  const questions = [
    ...["filesystem show", "filesystem df", "filesystem usage", "device stats", "qgroup show"],
    ...["ls -R", "subvolume list", "subvolume show -r 256"],
    ...internal.map((words) => `inspect-internal ${words}`),
  ].map((command) => [command, paths]);
  for (const name of ["rootid", "extents", "encoded-read"]) {
    questions.push([`inspect-internal ${name}`, [...paths, "zstd/book.txt"]]);
  }
  for (const [command, operands] of questions) {
    const answer = await askJson(command, operands);
    expect([answer.version, undocumented(answer)], command).toEqual([1, []]);
  }
});

test.for(["basic", "legacy", "log"])(
  "the JSON dump of %s has the items of the text",
  async (name) => {
    const { paths } = await sample(name);
    const lines = await dumpLines("", paths);
    const { stdout } = await ask("dump-tree", paths);
    const slots = Array.from(stdout.matchAll(/^\titem (\d+) key \(\S+ (\S+) .* itemsize (\d+)/gm));
    expect(lines.map(({ slot, size }) => `${slot} ${size}`)).toEqual(
      slots.map(([, slot, , size]) => `${slot} ${size}`),
    );
    const inodes = lines.filter(({ type }) => type === "INODE_ITEM").map(({ fields }) => fields);
    expect(inodes.map(({ size, nbytes }) => `size ${size} nbytes ${nbytes}`)).toEqual(
      stdout.match(/size \d+ nbytes \d+/g),
    );
    const references = lines.flatMap(({ fields }) => fields.references ?? []);
    expect(references.length).toBe(stdout.match(/^\t\t\(\d+ 0x/gm).length);
    expect(undocumented(lines)).toEqual([]);
  },
);

test("the JSON dump keeps 64 bits, hides names on request, and marks damage", async () => {
  const image = await sample("basic");
  const [sums] = await dumpLines("-t csum", image.paths);
  expect(sums.key.objectid).toBe("18446744073709551606");
  expect(JSON.stringify(await dumpLines("--hide-names", image.paths))).not.toMatch(
    /photo|monday|a short note/,
  );
  expect((await dumpLines("-r", image.paths)).map(({ tree }) => tree)).toContain("256");
  const [pointer] = await dumpLines(
    `-b ${image.pristine.tree(5).rootPointer.address}`,
    image.paths,
  );
  expect(pointer).toMatchObject({ kind: "pointer", key: { objectid: "256" } });

  image.editItem(image.itemsOf("docs/a.txt", KeyType.INODE_REF)[0], inodeRef, { nameLength: 200 });
  const marked = (await dumpLines("-t fs --no-salvage", image.paths)).filter(
    (line) => line.problems,
  );
  expect(marked).toMatchObject([{ type: "INODE_REF", fields: null }]);
});

test("--key and --path print just the leaves that hold the key or the file", async () => {
  const image = await sample("basic");
  const leaves = async (...words) =>
    (await ask("dump-tree", words, image.paths)).stdout
      .match(/(?<=^leaf )\d+(?= items)/gm)
      .map(Number);
  const leavesOf = (items) => [...new Set(items.map(({ leaf }) => leaf.address))];
  const path = "links/extref/file";
  const { inode } = image.inodeOf(path);
  const all = leavesOf(image.itemsOf(path));
  expect(all.length).toBeGreaterThan(1);
  expect(await leaves("--path", path)).toEqual(all);
  expect(await leaves("-t", "fs", "--key", `0x${inode.toString(16)}`)).toEqual(all);
  expect(await leaves("--key", `${inode},inode_item,0`)).toEqual([all[0]]);
  expect(await leaves("--key", "EXTENT_CSUM,128")).toEqual(leavesOf(image.itemsIn(TreeId.CSUM)));
  for (const key of ["99999", "257,NO_TYPE", "257,1,0,0", ","]) {
    expect(await ask("dump-tree --key", key, image.paths)).toMatchObject({ status: 2, stdout: "" });
  }
});

test("--hex adds each item's bytes, and never beside --hide-names", async () => {
  const image = await sample("basic");
  const [item] = image.itemsOf("docs/a.txt", KeyType.INODE_REF);
  const { stdout } = await ask("dump-tree --hex --path docs/a.txt", image.paths);
  const digits = Buffer.from(item.data()).toString("hex").replace(/../g, "$& ");
  expect(stdout).toContain(`name: a.txt\n\t\t0000  ${digits}`);
  expect((await ask("dump-tree --hex --hide-names", image.paths)).status).toBe(2);
});

test("dump-super gives its fields, and the fault of a bad copy", async () => {
  const image = await sample("basic");
  image.writePhysical(image.paths[0], 64 * 1024 + 3000, Buffer.from("wrong"));
  const { superblocks } = await askJson("inspect-internal dump-super -a", image.paths);
  expect(superblocks).toMatchObject([
    { offset: "65536", fault: "checksum" },
    { fault: null, fields: { label: "basic", nodeSize: 4096, devItem: { devid: "1" } } },
  ]);
});
