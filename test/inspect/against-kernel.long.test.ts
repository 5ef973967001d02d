import { lstatSync, readdirSync } from "node:fs";
import { expect } from "vitest";
import { copyDevices } from "../../images/kernel.ts";
import { encodedRead, fiemap } from "../../images/system-calls.ts";
import { Task } from "../../src/base/task.ts";
import { Browser } from "../../src/inspect/browser.ts";
import { readEncoded } from "../../src/inspect/encoded-read.ts";
import { extentFactsOf } from "../../src/inspect/file-extents.ts";
import { factsOf } from "../../src/inspect/file-facts.ts";
import { Inspection } from "../../src/inspect/inspection.ts";
import { kernelTest, withMount } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";

async function browse(name) {
  const image = await sample(name);
  const browser = new Browser(new Inspection(await image.open(), new Task()));
  const all = [...browser.list(browser.resolve("/"), true)];
  const files = all.filter((file) => factsOf(browser, file).type === "file");
  const onMount = (look) =>
    withMount(copyDevices(image.paths, scratchFolder()), "ro", (top) =>
      look((file) => Buffer.from(`${top}/${file.path}`, "latin1")),
    );
  return { browser, all, files, onMount };
}

kernelTest.for(["basic", "log"])(
  "a listing of %s says what lstat and readdir say",
  async (name) => {
    const { browser, all, onMount } = await browse(name);
    onMount((pathOf) => {
      for (const file of all.filter(({ inode }) => inode.number !== 0)) {
        const facts = factsOf(browser, file);
        const stat = lstatSync(pathOf(file), { bigint: true });
        expect(facts, file.path).toMatchObject({
          inode: Number(stat.ino),
          permissions: Number(stat.mode & 0o7777n),
          links: Number(stat.nlink),
          uid: Number(stat.uid),
          gid: Number(stat.gid),
          size: stat.isDirectory() ? 0 : Number(stat.size),
        });
        if (!stat.isDirectory()) continue;
        const names = [...browser.list(file, false)].map((each) => each.name);
        expect(names).toEqual(readdirSync(pathOf(file), "latin1").sort());
      }
    });
  },
);

kernelTest.for(["basic", "legacy"])("encoded reads in %s equal the ioctl's", async (name) => {
  const { browser, files, onMount } = await browse(name);
  const methods = new Set();
  onMount((pathOf) => {
    for (const file of files.filter(({ path }) => !/^\/(many|home|snapshots|links)/.test(path))) {
      for (let offset = 0; offset < file.inode.size;) {
        for (const at of [offset, offset + 1].filter((each) => each < file.inode.size)) {
          const { algorithm, bytes, ...ours } = readEncoded(browser, file, at);
          const { bytes: stored, ...theirs } = encodedRead(
            pathOf(file),
            at,
            file.inode.size + 4096,
          );
          expect(ours, `${file.path} at ${at}`).toEqual(theirs);
          expect(stored.equals(bytes)).toBe(true);
          methods.add(algorithm);
        }
        offset += readEncoded(browser, file, offset).len;
      }
    }
  });
  if (name === "basic") expect([...methods].sort()).toEqual(["lzo", "none", "zlib", "zstd"]);
});

kernelTest.for(["basic", "mixed"])(
  "extents in %s lie and are shared as FIEMAP says",
  async (name) => {
    const { browser, files, onMount } = await browse(name);
    const answers = new Set();
    onMount((pathOf) => {
      for (const file of files) {
        const ours = [...extentFactsOf(browser, file)].filter(({ logical }) => logical);
        for (const { offset, address, isShared } of fiemap(pathOf(file)).filter((e) => e.address)) {
          const { logical, skip, algorithm, shared } = ours.find((each) => each.offset === offset);
          expect([logical + (algorithm === "none" ? skip : 0), shared]).toEqual([
            address,
            isShared,
          ]);
          answers.add(shared);
        }
      }
    });
    expect(answers).toContain(true);
    expect(browser.inspection.damage.size).toBe(0);
  },
);
