import { expect, onTestFinished, test, vi } from "vitest";
import {
  breakable,
  forgetInterruptions,
  ifInterrupted,
  noteBusy,
  noteTurn,
} from "../../src/commands/terminal/interruption.ts";

test("long work that cannot pause leaves no second listener to swallow a second Ctrl-C", () => {
  const before = process.listenerCount("SIGINT");
  onTestFinished(forgetInterruptions);
  ifInterrupted("Nothing is lost.");
  noteTurn();
  breakable(() => {
    noteBusy();
    vi.spyOn(performance, "now").mockReturnValue(performance.now() + 60_000);
    noteBusy();
  });
  noteTurn();
  expect(process.listenerCount("SIGINT")).toBe(before + 1);
});
