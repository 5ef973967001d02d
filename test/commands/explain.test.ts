import { expect, test } from "vitest";
import { catalogue } from "../../src/checker/catalogue.ts";
import { doctor } from "../support/cli.ts";

test("a problem is explained with the kernel's reaction and the command to run", () => {
  const { status, stdout } = doctor(["explain", "key-order"]);
  expect(status).toBe(0);
  expect(stdout).toMatch(/^key-order \(error\)\n/);
  expect(stdout.replaceAll("\n", " ")).toContain(catalogue["key-order"].explanation);
  expect(stdout).toContain("Linux rejects the whole tree block");
  expect(stdout).toContain("`btrfs-doctor check --repair`");
  expect(stdout).not.toMatch(/.{81}/);
});

test("without an id, every problem is listed", () => {
  const ids = Object.keys(catalogue).sort();
  expect(doctor(["explain"]).stdout.match(/^\S+/gm)).toEqual(ids);
  const { problems } = JSON.parse(doctor(["explain", "--format", "json"]).stdout);
  expect(problems.map(({ id }) => id)).toEqual(ids);
});

test("JSON gives no command where none helps", () => {
  expect(JSON.parse(doctor(["explain", "vendor-format", "--format", "json"]).stdout)).toEqual({
    version: 1,
    id: "vendor-format",
    severity: "error",
    kernel: "refuses-mount",
    explanation: catalogue["vendor-format"].explanation,
    remedy: { command: null, advice: catalogue["vendor-format"].remedy.instead },
  });
});

test.each([
  [["KEY_ODRER"], "did you mean key-order?"],
  [["vendor"], "did you mean vendor-format or vendor-mark?"],
  [["constructor"], "btrfs-doctor explain lists them all"],
  [["key-order", "name-hash"], "one problem id at a time"],
])("explain %j is a usage error with advice", (words, advice) => {
  const { status, stdout, stderr } = doctor(["explain", ...words]);
  expect({ status, stdout }).toEqual({ status: 2, stdout: "" });
  expect(stderr).toContain(advice);
});
