import { existsSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { commit, makeFilesystem, mounted, run } from "../../images/kernel.ts";
import { doctor } from "../support/cli.ts";
import { kernelTest } from "../support/oracles.ts";
import { scratchFolder } from "../support/scratch.ts";

kernelTest("no output goes onto the source while deleted files are sought", () => {
  const folder = scratchFolder();
  const images = makeFilesystem(folder, { mkfs: "-d raid1 -m raid1", deviceCount: 2 });
  mounted(images, "", (top) => {
    writeFileSync(join(top, "file"), "kept");
    commit(top);
    symlinkSync(top, join(folder, "link"));
    const elsewhere = join(folder, "out");
    const refused = {
      destination: ["restore", "--deleted", images[1], join(folder, "link/new/out")],
      report: ["restore", "--only-deleted", "--report", join(top, "report"), ...images, elsewhere],
      archive: ["restore", "--deleted", "--tar", join(top, "files.tar"), ...images],
      "scan index": ["ls", "--deleted", "--scan-index", join(top, "index"), images[0]],
      scan: ["inspect-internal", "scan", "--scan-index", join(top, "index"), images[0]],
    };
    for (const [what, words] of Object.entries(refused)) {
      const { status, stderr } = doctor(words);
      expect(stderr).toMatch(new RegExp(`the ${what} .* lies on the source.*--force`));
      expect(status).toBe(2);
    }
    expect([readdirSync(top), existsSync(elsewhere)]).toEqual([["file"], false]);

    doctor(["restore", "--deleted", "--force", ...images, join(top, "forced")]);
    commit(top);
    doctor(["restore", "--path", "file", ...images, join(top, "plain")]);
    expect(["forced/file", "plain/file"].filter((path) => !existsSync(join(top, path)))).toEqual(
      [],
    );
  });
});

kernelTest("the library, too, keeps deleted files off their source", () => {
  const images = makeFilesystem(scratchFolder(), { mkfs: "-m dup" });
  const script = `
    const { open } = await import(${JSON.stringify(new URL("../../dist/index.js", import.meta.url))});
    const filesystem = await open([process.argv[1]]);
    for (const force of [false, true]) {
      const result = filesystem.restore(process.argv[2], { deleted: true, force });
      console.log(await result.then(() => "restored", (error) => error.message));
    }`;
  const output = mounted(images, "", (top) =>
    run(process.execPath, "--input-type=module", "-e", script, images[0], join(top, "out")),
  );
  expect(output).toMatch(/lies on the source.*\nrestored\n$/);
});
