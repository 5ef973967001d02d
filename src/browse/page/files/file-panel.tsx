/** One file: a look inside, its proof, and its other versions. */
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { FileDetails, Location, Range, Status } from "../../protocol.ts";
import { Icon } from "../icons.tsx";
import { Badge, Callout, Choice, Failure, Pending, RunningJob, TONES } from "../parts.tsx";
import { hrefOf, hrefOfFile } from "../route.ts";
import { addressOf, isRunning, order, useAnswer } from "../server.ts";
import { isFolder, tickOf, type ViewProps } from "../view.ts";
import { count, counted, moment, sentence, size, STATUS_WORDS } from "../wording.ts";
import { Preview } from "./preview.tsx";

const RANGES_NAMED = 3;
/** The bar of a file is drawn in this many steps, so that the least damage shows. */
const BAR_STEPS = 100;

export function FilePanel(props: ViewProps): VNode {
  const { route, status } = props;
  const place = { path: route.file, deleted: route.deleted };
  const { answer: file, failure } = useAnswer("file", place, status.revision);
  const panel = useRef<HTMLElement>(null);

  useEffect(() => {
    const list = document.querySelector<HTMLElement>(".scroller");
    // In a narrow window it covers the list.
    if (document.activeElement !== list || !list?.offsetParent) panel.current?.focus();
    const onKeyDown = ({ key }: KeyboardEvent): void => void (key === "Escape" && close());
    addEventListener("keydown", onKeyDown);
    return () => removeEventListener("keydown", onKeyDown);
  }, [route]);
  const close = (): void => {
    const refocus = (): void => document.querySelector<HTMLElement>(".scroller")?.focus();
    addEventListener("hashchange", () => setTimeout(refocus), { once: true });
    location.hash = hrefOf({ ...route, file: "" });
  };

  return (
    <aside ref={panel} class="panel" aria-label="The chosen file" tabIndex={-1}>
      <div class="panel-head">
        <h2>
          <bdi>{file?.name}</bdi>
        </h2>
        <button class="bare" aria-label="Close" onClick={close}>
          <Icon name="close" />
        </button>
      </div>
      {!file ? (
        <Pending failure={failure} what="Reading and verifying" />
      ) : isFolder(file) ? (
        <a class="button" href={hrefOf(place)}>
          Open this folder
        </a>
      ) : (
        <>
          <p class="quiet">
            {[size(file.size), moment(file.modified)].filter(Boolean).join(" · ")}
            <br />
            In{" "}
            <a href={hrefOfFile(file.path, place.deleted)}>
              <bdi>{file.within}</bdi>
            </a>
          </p>
          <Preview file={file} place={place} />
          <Proof file={file} place={place} reading={status.reading} />
          <Taking {...props} file={file} place={place} />
          {file.kind === "file" && <Versions {...props} place={place} />}
        </>
      )}
    </aside>
  );
}

function Proof(props: { file: FileDetails; place: Location; reading: Status["reading"] }): VNode {
  const { file, place, reading } = props;
  const { status, notes } = file;
  const read = file.read.reduce((sum, [start, end]) => sum + end - start, 0);
  const job = reading?.path === file.path ? reading : undefined;
  const hasRanges = notes.some(({ ranges }) => ranges.length > 0);
  return (
    <>
      <div role="status">
        <Callout tone={TONES[status]} icon={status}>
          <strong>{STATUS_WORDS[status].label}.</strong> {STATUS_WORDS[status].meaning}
          {notes.map(({ message, ranges }) => (
            <p class="reason">{sentence(message + describeRanges(ranges))}</p>
          ))}
        </Callout>
      </div>
      {(hasRanges || read < file.size) && <ByteBar file={file} />}
      {job?.failure && <Failure message={job.failure} />}
      {job && isRunning(job) ? (
        <RunningJob job={job} idle="Reading" />
      ) : (
        read < file.size && (
          <button onClick={() => order("readAll", place)}>Read all of it, to be sure</button>
        )
      )}
    </>
  );
}

function describeRanges(ranges: readonly Range[]): string {
  if (ranges.length === 0) return "";
  const named = ranges
    .slice(0, RANGES_NAMED)
    .map(([from, to]) => `${count(from)} to ${count(to - 1)}`);
  return `: bytes ${named.join(", ")}${ranges.length > RANGES_NAMED ? " and more" : ""}`;
}

const BAR_WORDS = { hit: "Damaged", doubted: "Unverified", read: "Verified", free: "Not read" };

/** The file from its first byte to its last. */
function ByteBar({ file }: { file: FileDetails }): VNode {
  const { notes, read } = file;
  const rangesOf = (tone: string): Range[] =>
    notes
      .filter(({ status }) => TONES[status] === tone)
      .flatMap(({ ranges }) => (ranges.length > 0 ? ranges : [[0, file.size]]));
  const [damaged, doubted] = [rangesOf("bad"), rangesOf("doubt")];
  const steps = Array.from({ length: BAR_STEPS }, (_, step): keyof typeof BAR_WORDS => {
    const [from, to] = [(file.size * step) / BAR_STEPS, (file.size * (step + 1)) / BAR_STEPS];
    const touches = ([start, end]: Range): boolean => start < to && end > from;
    if (damaged.some(touches)) return "hit";
    if (doubted.some(touches)) return "doubted";
    return read.some(([start, end]) => start <= from && end >= to) ? "read" : "free";
  });
  const runs = steps.flatMap((kind, step) => (kind === steps[step - 1] ? [] : [{ kind, step }]));
  return (
    <div>
      <div class="bytes" role="img" aria-label="The file from start to end, with its damage">
        {runs.map(({ kind, step }, index) => (
          <span class={kind} style={{ flexGrow: (runs[index + 1]?.step ?? BAR_STEPS) - step }} />
        ))}
      </div>
      <ul class="legend">
        {[...new Set(steps)].map((kind) => (
          <li>
            <span class={`cell ${kind}`} /> {BAR_WORDS[kind]}
          </li>
        ))}
      </ul>
    </div>
  );
}

function Taking(props: ViewProps & { file: FileDetails; place: Location }): VNode {
  const { file, place, ticks, setTicks } = props;
  const isUnread = file.status === "unread" || file.status === "suspect";
  return (
    <>
      <div class="actions">
        {file.kind === "file" && (
          <a class="button primary" href={addressOf("download", place)} download>
            <Icon name="download" />{" "}
            {TONES[file.status] === "bad" ? "Download as it is" : "Download"}
          </a>
        )}
        {ticks.stateOf(file.path) !== "barred" && (
          <Choice
            checked={ticks.stateOf(file.path) === "on"}
            onChange={() => setTicks(ticks.toggled(tickOf(file, place.deleted)))}
          >
            Tick to restore
          </Choice>
        )}
      </div>
      {file.kind === "file" && file.status !== "intact" && (
        <p class="quiet small">
          {isUnread ? (
            "A download is verified as it goes. If it meets damage, it fails, and this page says so."
          ) : (
            <>
              It is saved as <bdi>“{file.downloadName}”</bdi>.
            </>
          )}
        </p>
      )}
    </>
  );
}

function Versions({ route, status, place }: ViewProps & { place: Location }): VNode | null {
  const { answer: versions, failure } = useAnswer("versions", place, status.checksDone);
  if (!versions) return <Pending failure={failure} what="Looking for other versions" />;
  if (versions.length === 0) return <p class="quiet small">No snapshot has another version.</p>;
  return (
    <section class="versions">
      <h3>Other versions</h3>
      <ul>
        {versions.map((version) => (
          <li>
            <a href={hrefOf({ ...route, file: version.path })}>
              <span class="names">
                <bdi>{version.subvolume}</bdi>
                <span class="quiet">
                  {version.isSame
                    ? "The very same data"
                    : `${size(version.size)} · ${moment(version.modified)}`}
                </span>
                {version.repeats > 0 && (
                  <span class="quiet">Also in {counted(version.repeats, "other snapshot")}</span>
                )}
              </span>
              <Badge status={version.status} />
            </a>
          </li>
        ))}
      </ul>
    </section>
  );
}
