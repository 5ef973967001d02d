import { expect, test } from "vitest";
import { Task } from "../../src/base/task.ts";

test("a pause reports progress, and throws once the task is aborted", async () => {
  const reports = [];
  const control = new AbortController();
  const task = new Task({ onProgress: (each) => reports.push(each), signal: control.signal });
  task.begin("Reading", 10);
  task.advance(4);
  await task.pause();
  expect(reports).toEqual([{ stage: "Reading", unit: "bytes", done: 4, total: 10 }]);
  control.abort(new Error("enough"));
  await expect(task.pause()).rejects.toThrow("enough");
});
