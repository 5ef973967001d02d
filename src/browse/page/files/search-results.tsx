/** What a search or the filter finds below a folder, as it comes. */
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Row, SearchStatus } from "../../protocol.ts";
import { Callout, Failure, RunningJob } from "../parts.tsx";
import { ask, isRunning, order, useAnswer } from "../server.ts";
import { isFolder, tickOf, type ViewProps } from "../view.ts";
import { count, counted } from "../wording.ts";
import { FileList, useSlice } from "./file-list.tsx";

const ROWS_AT_ONCE = 1000;

export function SearchResults(props: ViewProps): VNode {
  const { route, status, ticks, setTicks } = props;
  const { path, deleted, search: text, troubled, onlyDeleted } = route;
  const [scope, setScope] = useState({ readsAll: false, snapshots: false });
  const [started, setStarted] = useState<{ id?: number; failure?: string }>({});
  const [isAllTicked, setAllTicked] = useState(false);
  // What a check has named is worth a second look, unless all is read anyway.
  const checksHeeded = troubled && !scope.readsAll ? status.checksDone : 0;
  useEffect(() => {
    ask("search", { path, deleted, text, troubled, onlyDeleted, ...scope }).then(
      (id) => setStarted({ id }),
      (error: Error) => setStarted({ failure: error.message }),
    );
  }, [scope, checksHeeded]);
  useEffect(() => () => void (started.id && order("stop", { id: started.id })), [started.id]);

  const job = status.search?.id === started.id ? status.search : undefined;
  const isReplaced = (status.search?.id ?? 0) > (started.id ?? Infinity);
  const [slice, showFrom] = useSlice();
  const input = { id: started.id ?? 0, ...slice };
  const found = useAnswer("found", input, `${job?.found} ${status.revision}`, `${started.id}`);
  const failure = started.failure ?? job?.failure;

  const tickAll = async (): Promise<void> => {
    const rows: Row[] = [];
    for (let start = 0; start < (job?.found ?? 0); start += ROWS_AT_ONCE) {
      rows.push(...(await ask("found", { ...input, start, count: ROWS_AT_ONCE })).rows);
    }
    // A folder that is not intact holds files that are.
    const free = rows.filter(
      (row) => ticks.stateOf(row.path) !== "barred" && !(troubled && isFolder(row)),
    );
    setTicks(
      ticks.with(
        free.map((row) => tickOf(row, deleted)),
        !isAllTicked,
      ),
    );
    setAllTicked(!isAllTicked);
  };

  return (
    <>
      {failure && <Failure message={failure} />}
      {isReplaced && <Failure message="a search in another tab has taken the place of this one" />}
      {job && isRunning(job) && <RunningJob job={job} idle="Searching" />}
      {job && !isRunning(job) && (
        <Gaps job={job} widen={(more) => setScope({ ...scope, ...more })} />
      )}
      <FileList
        {...props}
        rows={job && (job.found > 0 || !isRunning(job)) ? found : {}}
        showFrom={showFrom}
        showsFolders
        all={{
          label: "Tick all that was found",
          state: isAllTicked ? "on" : "off",
          toggle: tickAll,
        }}
        waiting={failure || isReplaced ? "" : "Searching"}
        empty={
          text
            ? `No name here has “${text}” in it.`
            : troubled
              ? "Nothing here is known to be damaged."
              : "No deleted file was found here."
        }
        footer={job?.found ? `${count(job.found)} found` : ""}
      />
    </>
  );
}

/** What the search did not cover. */
function Gaps(props: {
  job: SearchStatus;
  widen: (more: { readsAll?: boolean; snapshots?: boolean }) => void;
}): VNode | null {
  const { job, widen } = props;
  const { unread, snapshotsLeftOut, isCut, state } = job;
  if (unread + snapshotsLeftOut === 0 && !isCut && state !== "stopped") return null;
  return (
    <Callout tone="plain" icon="note">
      {state === "stopped" && <p>The search was stopped, so there may be more.</p>}
      {isCut && <p>There are more than can be shown.</p>}
      {unread > 0 && (
        <p>
          {counted(unread, "file is", "files are")} not read yet, and so not proven.{" "}
          <button class="link" onClick={() => widen({ readsAll: true })}>
            Read them all
          </button>
        </p>
      )}
      {snapshotsLeftOut > 0 && (
        <p>
          {counted(snapshotsLeftOut, "snapshot was", "snapshots were")} left out.{" "}
          <button class="link" onClick={() => widen({ snapshots: true })}>
            Look there too
          </button>
        </p>
      )}
    </Callout>
  );
}
