/** The files: the tree, a folder or a search, and the file that is looked at. */
import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { Level } from "../../protocol.ts";
import { Icon } from "../icons.tsx";
import { Callout, Choice, Pending, TONES } from "../parts.tsx";
import { hrefOf, hrefOfFile, listKeyOf, type Route } from "../route.ts";
import { useAnswer } from "../server.ts";
import { Ticks } from "../ticks.ts";
import { EVERYTHING, type ViewProps } from "../view.ts";
import { counted, sentence } from "../wording.ts";
import { FileList, useSlice } from "./file-list.tsx";
import { FilePanel } from "./file-panel.tsx";
import { SearchResults } from "./search-results.tsx";
import { Sidebar } from "./sidebar.tsx";

/** Of a deep path, the crumbs show the top and so many of the last. */
const LAST_CRUMBS = 6;

export function FilesView(props: ViewProps): VNode {
  return props.route.inode ? <Locating {...props} /> : <Panes {...props} />;
}

function Locating({ route }: ViewProps): VNode {
  const [subvolume = 0, inode = 0] = route.inode.split("-").map(Number);
  const { answer: path, failure } = useAnswer("locate", { subvolume, inode });
  useEffect(() => void (path !== undefined && location.replace(hrefOfFile(path))), [path]);
  return (
    <div class="column">
      <Pending failure={failure} what="Finding the file" />
    </div>
  );
}

function Panes(props: ViewProps): VNode {
  const { route, status, ticks, setTicks } = props;
  const { path, deleted, search, troubled, onlyDeleted, file } = route;
  const { answer: levels = [] } = useAnswer("levels", { path, deleted }, status.checksDone, "");
  const go = (change: Partial<Route>): void =>
    void (location.hash = hrefOf({ ...route, ...change }));
  const find = (event: Event): void => {
    event.preventDefault();
    const text = new FormData(event.target as HTMLFormElement).get("search");
    go({ search: String(text).trim(), file: "" });
  };
  const name = `/${levels
    .slice(1)
    .map((level) => level.name)
    .join("/")}`;
  const subject = listKeyOf(route);
  return (
    <div class={file ? "panes has-file" : "panes"}>
      <section class="middle" aria-label="Files">
        <Crumbs levels={levels} deleted={deleted} />
        <div class="toolbar">
          <form role="search" class="search" onSubmit={find}>
            <Icon name="search" />
            <input
              key={path}
              type="search"
              name="search"
              aria-label="Search by name"
              placeholder="Search by name"
              defaultValue={search}
              onInput={({ currentTarget }) => !currentTarget.value && search && go({ search: "" })}
            />
          </form>
          <div class="toolbar">
            <Choice checked={troubled} onChange={(troubled) => go({ troubled, file: "" })}>
              Only what is not intact
            </Choice>
            <Choice
              checked={deleted}
              onChange={(deleted) => go({ deleted, onlyDeleted: false, file: "" })}
            >
              Show deleted files
            </Choice>
            {deleted && (
              <Choice
                checked={onlyDeleted}
                onChange={(onlyDeleted) => go({ onlyDeleted, file: "" })}
              >
                Only those
              </Choice>
            )}
          </div>
        </div>
        {search || troubled || onlyDeleted ? (
          <SearchResults key={subject} {...props} />
        ) : (
          <Folder key={subject} {...props} name={path ? name : EVERYTHING.name} />
        )}
        {ticks.count > 0 && (
          <div class="ticked">
            <strong role="status">{counted(ticks.count, "item")} ticked</strong>
            <button onClick={() => setTicks(new Ticks())}>Clear</button>
            <a class="button primary" href={hrefOf({ view: "restore" })}>
              Restore…
            </a>
          </div>
        )}
      </section>
      {file && <FilePanel key={`${deleted} ${file}`} {...props} />}
      <Sidebar levels={levels} route={route} />
    </div>
  );
}

function Crumbs({ levels, deleted }: { levels: readonly Level[]; deleted: boolean }): VNode {
  const below = levels.slice(1);
  const crumbs = [EVERYTHING, ...below.slice(-LAST_CRUMBS)];
  return (
    <nav class="crumbs" aria-label="Breadcrumbs">
      {crumbs.map(({ name, path }, index) => (
        <>
          {index > 0 && <Icon name="next" />}
          {index === 1 && below.length > LAST_CRUMBS && "…"}
          <a
            href={hrefOf({ path, deleted })}
            aria-current={index === crumbs.length - 1 ? "location" : undefined}
          >
            <bdi>{name}</bdi>
          </a>
        </>
      ))}
    </nav>
  );
}

function Folder(props: ViewProps & { name: string }): VNode {
  const { route, status, ticks, setTicks, name } = props;
  const { path, deleted } = route;
  const [slice, showFrom] = useSlice();
  const listing = useAnswer("list", { path, deleted, ...slice }, status.revision, "");
  const notes = listing.answer?.notes.filter((note) => note.status !== "intact") ?? [];
  const total = listing.answer?.total;
  return (
    <>
      {notes.map((note) => (
        <Callout tone={TONES[note.status]} icon={note.status}>
          <strong>This folder:</strong> {sentence(note.message)}
        </Callout>
      ))}
      <FileList
        {...props}
        rows={listing}
        showFrom={showFrom}
        all={{
          label: "Tick this whole folder",
          state: ticks.stateOf(path),
          toggle: () => setTicks(ticks.toggled({ path, name, deleted })),
        }}
        waiting={deleted ? "Looking for deleted files" : "Reading the folder"}
        empty={notes.length > 0 ? "No entry of this folder is left." : "This folder is empty."}
        footer={total ? counted(total, "item") : ""}
      />
    </>
  );
}
