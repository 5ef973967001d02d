/** A restore that is under way, or the last one. */
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { FileStatus, RestoreStatus } from "../../protocol.ts";
import { Icon } from "../icons.tsx";
import { Badge, Callout, Command, Failure, RunningJob } from "../parts.tsx";
import { hrefOfFile } from "../route.ts";
import { isRunning, order } from "../server.ts";
import { count, counted, sentence, size } from "../wording.ts";

/** The report's statuses. Those with a label of their own are shown only if they count something. */
const TALLIES: readonly (readonly [status: string, look: FileStatus, label?: string])[] = [
  ["intact", "intact"],
  ["unverified", "unverified"],
  ["damaged", "damaged"],
  ["lost", "lost"],
  ["kept", "unread", "There already"],
  ["skipped", "unread", "Skipped"],
];

export function Outcome({ restore }: { restore: RestoreStatus }): VNode {
  const { state, files, troubled, worst, isClean, failure } = restore;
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
          {TALLIES.filter(([status, , label]) => !label || files[status]?.count).map(
            ([status, look, label]) => (
              <li class={files[status]?.count ? "" : "none"}>
                <Badge status={look} label={label} />
                <strong>{count(files[status]?.count ?? 0)}</strong>
                <span class="quiet">{size(files[status]?.bytes ?? 0)}</span>
              </li>
            ),
          )}
        </ul>
        {worst.length > 0 && (
          <ul class="worst">
            {worst.map(({ name, path, status, message }) => (
              <li>
                <Badge status={status} />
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
          <Command line={restore.command} />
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
