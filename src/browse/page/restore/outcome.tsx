/** A restore that is under way, or the last one. */
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { FileStatus, RestoreStatus } from "../../protocol.ts";
import { Icon } from "../icons.tsx";
import { Badge, Callout, Command, Failure, RunningJob } from "../parts.tsx";
import { hrefOfFile } from "../route.ts";
import { isRunning, order, useAnswer } from "../server.ts";
import { count, counted, sentence, size } from "../wording.ts";

/** The report's statuses. Those with a label of their own are shown only if they count something. */
const STATUSES: Record<string, { status: FileStatus; label?: string }> = {
  intact: { status: "intact" },
  unverified: { status: "unverified" },
  damaged: { status: "damaged" },
  lost: { status: "lost" },
  kept: { status: "unread", label: "There already" },
  skipped: { status: "unread", label: "Skipped" },
};

export function Outcome({ restore }: { restore: RestoreStatus }): VNode {
  const { state, files, troubled, worst, isClean, failure } = restore;
  const { answer: command } = useAnswer("lastCommand", {}, 0, String(restore.id));
  const isOver = !isRunning(restore);
  const tone = state !== "done" ? "plain" : isClean ? "good" : "doubt";
  // The button that started it has gone, and with it the focus.
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => heading.current?.focus(), [restore.id]);
  return (
    <section class={`card verdict ${tone}`}>
      <span class="emblem">
        <Icon name={state !== "done" ? "download" : isClean ? "intact" : "damaged"} />
      </span>
      <div>
        <h1 ref={heading} tabIndex={-1} aria-live="polite">
          {titleOf(restore)}
        </h1>
        <p>
          To <bdi class="path">{restore.folder}</bdi>
        </p>
        {!isOver && <RunningJob job={restore} idle="Preparing" />}
        {failure && <Failure message={failure} />}
        {restore.warnings.map((warning) => (
          <Callout tone="doubt" icon="note">
            {sentence(warning)}
          </Callout>
        ))}
        <ul class="tallies">
          {Object.entries(STATUSES).map(([status, look]) => {
            const { count: number = 0, bytes = 0 } = files[status] ?? {};
            if (look.label && number === 0) return null;
            return (
              <li class={number > 0 ? "" : "none"}>
                <Badge {...look} />
                <strong>{count(number)}</strong>
                <span class="quiet">{size(bytes)}</span>
              </li>
            );
          })}
        </ul>
        {worst.length > 0 && (
          <ul class="worst">
            {worst.map(({ name, path, status, message }) => (
              <li>
                <Badge {...STATUSES[status]!} />
                <span>
                  <a href={hrefOfFile(path, restore.deleted)}>
                    <bdi>{name}</bdi>
                  </a>
                  <span class="quiet">: {message}</span>
                </span>
              </li>
            ))}
            {troubled > worst.length && (
              <li class="quiet">and {count(troubled - worst.length)} more</li>
            )}
          </ul>
        )}
        {isOver && restore.report && (
          <p>
            All that is not proven intact is listed in <bdi class="path">{restore.report}</bdi>
          </p>
        )}
        {isOver && state !== "done" && (
          <div class="actions">
            <button class="primary" onClick={() => order("restoreAgain", {})}>
              {state === "stopped" ? "Go on from there" : "Try again"}
            </button>
          </div>
        )}
        <div class="sequel">
          <p class="quiet">The same as a command:</p>
          {command && <Command line={command} />}
        </div>
      </div>
    </section>
  );
}

function titleOf({ state, troubled, isClean }: RestoreStatus): string {
  if (state === "stopped") return "The restore was stopped";
  if (state === "failed") return "The restore could not go on";
  if (state !== "done") return "Restoring";
  if (isClean) return "Restored, with no damage found";
  if (troubled === 0) return "Restored, but read the warnings";
  return `Restored, but ${counted(troubled, "item needs", "items need")} a look`;
}
