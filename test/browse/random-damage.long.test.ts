import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { harmAtRandom } from "../salvage/random-damage.ts";
import { doctor } from "../support/cli.ts";
import { sample } from "../support/sample.ts";
import { seedsFrom } from "../support/seeds.ts";
import { wreckOf } from "../support/wreck.ts";
import { addressOf, browse } from "./support.ts";

const SAMPLES = ["album", "raid5", "mixed", "raid0"];
const SEARCH = { path: "", text: "", troubled: true, readsAll: true, snapshots: true };

test.each(seedsFrom("BROWSE_SEEDS", "1-2"))(
  "after random damage %i, and while the check runs, the page judges each file as restore does",
  async (seed) => {
    const name = SAMPLES[seed % SAMPLES.length];
    const [image, wreck] = [await sample(name), await wreckOf(name)];
    harmAtRandom(wreck, new Random(seed), 3);
    for (const [devid, patches] of wreck.patches) {
      for (const { offset, length, bytes = new Uint8Array(length) } of patches) {
        image.writePhysical(image.pathOf(devid), offset, bytes);
      }
    }
    const [out, report] = ["out", "report"].map((each) => join(image.folder, each));
    const { status } = doctor(["restore", "-s", "--report", report, ...image.paths, out]);
    // Too little may be left to start on.
    if (!existsSync(report)) return expect(status).not.toBe(0);
    const told = readFileSync(report, "utf8")
      .split("\n")
      .flatMap((line) => (line ? JSON.parse(line) : []))
      .filter(({ status }) => status && status !== "intact")
      .map(({ path, pathBytes, status }) => {
        const bytes = pathBytes ? Buffer.from(pathBytes, "base64") : Buffer.from(path);
        return `${status} ${path === "." ? "" : bytes.toString("latin1")}`;
      });

    const { ask, post, run, send, checked } = await browse(image);
    const { id } = await run("search", { ...SEARCH, onlyDeleted: false });
    const { rows } = await ask("found", { id, count: 1000 });
    expect(rows.map(({ status, path }) => `${status} ${path}`).sort()).toEqual(told.sort());
    for (const { path } of rows.filter(({ kind }) => kind === "file").slice(0, 5)) {
      const { bytes, headers } = await send(addressOf("download", path));
      expect(headers["content-disposition"]).toMatch(/\((damaged|unverified)\)/);
      expect(bytes.equals(readFileSync(Buffer.from(join(out, path), "latin1")))).toBe(true);
      await ask("versions", { path });
    }

    // Whatever the overview leads to has an answer.
    await checked();
    const blocks = (await ask("trees")).map(({ address }) => address);
    for (const { block, files } of (await ask("diagnosis")).findings) {
      if (block !== undefined) blocks.push(block);
      const { code, text } = files[0] ? await post("locate", files[0].address) : { code: 404 };
      if (code !== 404) await ask("file", { path: JSON.parse(text) });
    }
    for (const { devid, damaged } of await ask("devices")) {
      for (const cell of damaged.slice(0, 5)) await ask("spot", { devid, cell });
    }
    for (const address of blocks) await ask("block", { address });
  },
);
