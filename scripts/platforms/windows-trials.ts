/** What only Windows has. Each asserts by itself. */
import assert from "node:assert/strict";
import { lstatSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { fromText } from "../../src/base/byte-string.ts";
import { WINDOWS_NAMES } from "../../src/restore/folder/name-rules.ts";
import { run } from "../programs.ts";
import { AWKWARD_NAMES } from "./awkward-names.ts";
import { contentsOf, digestOf, succeed, type Trial } from "./common-trials.ts";
import { isRoot } from "./hosts.ts";

export const WINDOWS_TRIALS: Record<string, Trial> = {
  async "awkward names stay inside and apart, in a second run too"(host) {
    const out = join(host.folder, "above/out");
    await host.run("restore --report names.jsonl ../in/awkward.img above\\out");
    const first = contentsOf(out);
    assert.deepEqual(readdirSync(join(host.folder, "above")), ["out"]);
    const report = host
      .read("names.jsonl")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    const isRenamed = (path: string): boolean =>
      report.some(
        (line) => line.path === path && JSON.stringify(line.findings).includes('"renamed"'),
      );
    const names = readdirSync(join(out, "names"));
    const origins = names.map((name) => readFileSync(join(out, "names", name), "latin1"));
    assert.deepEqual(origins.toSorted(), AWKWARD_NAMES.toSorted());
    for (const [index, name] of names.entries()) {
      assert.equal(WINDOWS_NAMES.escape(fromText(name)), fromText(name));
      assert.equal(isRenamed(`names/${name}`), fromText(name) !== origins[index], name);
    }
    assert.ok(Object.keys(first).some((path) => path.length > 1000 && path.endsWith("deep.txt")));
    assert.ok(lstatSync(join(out, "link")).isFile());
    for (const flags of ["", " --overwrite"]) {
      await succeed(host, `restore${flags} --report names.jsonl ../in/awkward.img above\\out`);
      assert.deepEqual(contentsOf(out), first);
    }
  },

  async "a raw disk is read, and never written"(host) {
    const image = join(host.folder, "raw.img");
    run("cp", ["--sparse=always", "../in/mixed/dev1.img", image], { cwd: host.folder });
    const before = digestOf(readFileSync(image));
    const loop = isRoot && run("losetup", ["--find", "--show", image], {}).trim();
    try {
      for (const name of ["x::", "physicaldrive7"]) {
        symlinkSync(loop || image, join(host.environment.WINEPREFIX!, "dosdevices", name));
      }
      await succeed(host, "check --check-data-csum \\\\.\\X:");
      const disk = "\\\\.\\PhysicalDrive7";
      assert.ok((await succeed(host, `disks ${disk}`)).stdout.includes(`check ${disk}\n`));
      await succeed(host, `restore ${disk} from-disk`);
      await succeed(host, "restore raw.img from-image");
      const [fromDisk, fromImage] = ["from-disk", "from-image"].map((each) =>
        contentsOf(join(host.folder, each)),
      );
      assert.deepEqual(fromDisk, fromImage);
      await succeed(host, `inspect-internal scan --scan-index index ${disk}`);
      assert.match(
        (await host.run(`check --init-extent-tree --yes ${disk}`)).stderr,
        /does not tell whether/,
      );
      assert.match(
        (await host.run(`restore --tar ${disk} ../in/basic/dev1.img`)).stderr,
        /is a device/,
      );
    } finally {
      if (loop) run("losetup", ["--detach", loop], {});
    }
    assert.equal(digestOf(readFileSync(image)), before);
  },

  async "commands are quoted for the shell"(host) {
    run("cp", ["--sparse=always", "../in/mixed/dev1.img", "it's $5.img"], { cwd: host.folder });
    const words = ["disks", ".\\it's $5.img"];
    assert.ok(
      (await host.run(words, { PROMPT: "$P$G" })).stdout.includes(`check ".\\it's $5.img"`),
    );
    assert.ok((await host.run(words)).stdout.includes("check '.\\it''s $5.img'"));
  },
};
