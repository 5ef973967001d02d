/** The small things that every view is made of. */
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { FileList, FileStatus, JobStatus, Progress } from "../protocol.ts";
import { Icon, type IconName } from "./icons.tsx";
import { hrefOf } from "./route.ts";
import { order } from "./server.ts";
import { count, sentence, size, STATUS_WORDS } from "./wording.ts";

const COPIED_MS = 2000;
/** Of a command with thousands of paths, so much is shown of either end. All of it is copied. */
const COMMAND_END = 2000;

export type Tone = "good" | "plain" | "doubt" | "bad";

export const TONES: Record<FileStatus, Tone> = {
  intact: "good",
  unread: "plain",
  suspect: "doubt",
  unverified: "doubt",
  damaged: "bad",
  lost: "bad",
};

export function Badge({ status, label }: { status: FileStatus; label?: string }): VNode {
  return (
    <span class={`badge ${TONES[status]}`}>
      <Icon name={status} />
      <span>{label ?? STATUS_WORDS[status].label}</span>
    </span>
  );
}

export function Callout(props: { tone: Tone; icon: IconName; children: ComponentChildren }): VNode {
  return (
    <div class={`callout ${props.tone}`}>
      <Icon name={props.icon} />
      <div>{props.children}</div>
    </div>
  );
}

export function Failure({ message }: { message: string }): VNode {
  return (
    <div role="alert">
      <Callout tone="bad" icon="damaged">
        {sentence(message)}
      </Callout>
    </div>
  );
}

/** Stands for an answer that has not come. */
export function Pending({ failure, what }: { failure?: string; what: string }): VNode {
  if (failure) return <Failure message={failure} />;
  return (
    <p class="pending" role="status">
      <span class="spinner" /> {what}…
    </p>
  );
}

export function ProgressBar({ progress, idle }: { progress?: Progress; idle: string }): VNode {
  const { stage, unit, done = 0, total = 0 } = progress ?? {};
  const amount = unit === "bytes" ? size : count;
  const hasTotal = total > 0 && total >= done;
  const label = stage || idle;
  return (
    <div class="progress">
      <span>{label}</span>
      <span class="quiet">
        {hasTotal ? `${amount(done)} of ${amount(total)}` : done > 0 && amount(done)}
      </span>
      {hasTotal ? (
        <progress aria-label={label} max={total} value={done} />
      ) : (
        <progress key="endless" aria-label={label} />
      )}
    </div>
  );
}

export function RunningJob({ job, idle }: { job: JobStatus; idle: string }): VNode {
  return (
    <div class="running">
      <ProgressBar progress={job.progress} idle={idle} />
      <button onClick={() => order("stop", { id: job.id })}>
        {job.state === "stopping" ? "Stopping…" : "Stop"}
      </button>
    </div>
  );
}

export function Command({ line }: { line: string }): VNode {
  const [isCopied, setCopied] = useState(false);
  const copy = async (): Promise<void> => {
    await navigator.clipboard.writeText(line);
    setCopied(true);
    setTimeout(() => setCopied(false), COPIED_MS);
  };
  return (
    <div class="command">
      <code>
        {line.length > 2 * COMMAND_END
          ? `${line.slice(0, COMMAND_END)} … ${line.slice(-COMMAND_END)}`
          : line}
      </code>
      <button onClick={copy}>{isCopied ? "Copied" : "Copy"}</button>
    </div>
  );
}

/** A paragraph of the catalogue, which has commands in backticks. */
export function Prose({ text }: { text: string }): VNode {
  return <p>{text.split("`").map((part, index) => (index % 2 ? <code>{part}</code> : part))}</p>;
}

export function FileLinks({ files, fileCount }: FileList): VNode {
  return (
    <ul class="file-links">
      {files.map(({ name, address }) => (
        <li>
          {address ? (
            <a href={hrefOf({ inode: `${address.subvolume}-${address.inode}` })}>{name}</a>
          ) : (
            name
          )}
        </li>
      ))}
      {fileCount > files.length && (
        <li class="quiet">and {count(fileCount - files.length)} more</li>
      )}
    </ul>
  );
}

export function Choice(props: {
  checked: boolean;
  onChange: (checked: boolean) => void;
  children: ComponentChildren;
}): VNode {
  const { checked, onChange, children } = props;
  return (
    <label class="choice">
      <input type="checkbox" checked={checked} onChange={() => onChange(!checked)} />
      <span>{children}</span>
    </label>
  );
}
