/** From opening the filesystem to the Ctrl-C that ends the page. */
import { once as eventOf } from "node:events";
import { once } from "../../base/once.ts";
import { PageServer } from "../../browse/page-server.ts";
import { BackgroundTask } from "../../browse/session/background.ts";
import { describeFailure } from "../../browse/session/job.ts";
import { Session } from "../../browse/session/session.ts";
import { StatusBoard } from "../../browse/status-board.ts";
import type { Flags } from "../cli/command.ts";
import { sourceWords } from "../cli/suggestion.ts";
import { readingSteps } from "../open/accident-advice.ts";
import { warnIfMounted } from "../open/mounted-devices.ts";
import { filesystemOptions, openFilesystem, openingOf } from "../open/open-filesystem.ts";
import { forgetDevices } from "../open/watched-devices.ts";
import {
  ifInterrupted,
  interruption,
  noteBusy,
  noteTurn,
  NOTHING_WRITTEN,
} from "../terminal/interruption.ts";
import { flush, overhear, print, say, warn, whileRead } from "../terminal/terminal.ts";
import { openBrowser } from "./open-browser.ts";

/** After about two seconds' worth of these, opening is watched in the page. */
const REPORTS_AWAITED = 40;

export async function serve(
  paths: readonly string[],
  flags: Flags<typeof filesystemOptions>,
  { port, opensBrowser }: { port: number; opensBrowser: boolean },
): Promise<never> {
  const server = await PageServer.start(port);
  const board = new StatusBoard((status) => server.publish(status));
  const announce = once(() => announceAt(server, opensBrowser));
  let reports = 0;
  const background = new BackgroundTask({
    onProgress(progress) {
      if (progress) noteBusy();
      board.showBackground(progress);
      if (++reports === REPORTS_AWAITED) announce();
    },
    onTurn: noteTurn,
    signal: interruption,
  });
  const ending = Promise.race([eventOf(interruption, "abort"), server.ended]);

  overhear(board.onNotice);
  try {
    warnIfMounted(paths);
    const volume = await openFilesystem(paths, flags, background);
    // Each answer sees to it that a device which has gone is not taken for damage.
    forgetDevices();
    const opening = openingOf(paths, flags);
    const words = sourceWords(paths, flags, filesystemOptions);
    board.session = new Session(volume, {
      origin: { paths, words, force: flags.force, noSalvage: flags["no-salvage"] },
      readingsOf: (accident) => readingSteps([accident], opening),
      background,
      onWarning: warn,
      onChange: board.onChange,
    });
    server.answerWith(board.session.answer);
    board.onChange();
    ifInterrupted(NOTHING_WRITTEN);
    announce();
    await ending;
    if (board.session.isRestoring) {
      ifInterrupted("The same restore, from the page or as a command, goes on from where it was.");
    }
    await board.session.close();
    throw interruption.reason;
  } catch (error) {
    if (!interruption.aborted) board.showFailure(describeFailure(error));
    throw error;
  } finally {
    overhear(undefined);
    await server.close();
  }
}

function announceAt(server: PageServer, opensBrowser: boolean): void {
  const { address, port } = server;
  whileRead(() => {
    print(address);
    flush();
  });
  const isOpening = opensBrowser && openBrowser(server.issueTicket());
  const lines = [
    `${isOpening ? "If no browser comes up, open" : "Open"} this address in one. ` +
      "Whoever has it can read the files. Ctrl-C ends the page.",
  ];
  if (!isOpening && process.env.SSH_CONNECTION) {
    lines.push(`From your own computer, first run: ssh -L ${port}:127.0.0.1:${port} USER@HOST`);
  }
  const listener = overhear(undefined);
  say(lines.join("\n"));
  overhear(listener);
}
