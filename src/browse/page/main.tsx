/** The frame around the views. All that comes from the disk is put in as text, never as markup. */
import { render, type VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Status } from "../protocol.ts";
import { BlocksView } from "./blocks-view.tsx";
import { FilesView } from "./files/files-view.tsx";
import { Icon } from "./icons.tsx";
import { Overview } from "./overview/overview.tsx";
import { Callout, ProgressBar } from "./parts.tsx";
import { RestoreView } from "./restore/restore-view.tsx";
import { hrefOf, useRoute, type Route, type View } from "./route.ts";
import { isRunning, useStatus } from "./server.ts";
import { Ticks } from "./ticks.ts";
import { sentence } from "./wording.ts";

const TITLES: Record<View, string> = {
  overview: "What happened",
  files: "Files",
  restore: "Restore",
  blocks: "Tree blocks",
};

function App(): VNode {
  const route = useRoute();
  const { status, isGone } = useStatus();
  const [ticks, setTicks] = useState(new Ticks());
  const { view } = route;
  const { filesystem, failure } = status ?? {};

  // Each tab leads back to where the user was in it.
  const lastRoutes = useRef<Partial<Record<View, Route>>>({}).current;
  if (!route.inode) lastRoutes[view] = route;
  useEffect(() => void (document.title = `${TITLES[view]} · btrfs-doctor`), [view]);

  const shared = status && { status, route, ticks, setTicks };
  return (
    <>
      <header>
        <div class="brand">
          <img src="icon.svg" alt="" width="28" height="28" />
          <strong>btrfs-doctor</strong>
          <bdi class="quiet">{filesystem?.label}</bdi>
        </div>
        <nav aria-label="Views">
          {(Object.keys(TITLES) as View[]).map((each) => (
            <a
              href={hrefOf(lastRoutes[each] ?? { view: each })}
              aria-current={each === view ? "page" : undefined}
            >
              {TITLES[each]}
              {each === "restore" && ticks.count > 0 && <span class="pill">{ticks.count}</span>}
            </a>
          ))}
        </nav>
        <span class="promise">
          <Icon name="lock" /> Your disks are only read
        </span>
      </header>
      {isGone && !failure && <Gone />}
      {!isGone && status?.filesystem && <Activity status={status} view={view} />}
      <main class={failure || !filesystem ? undefined : view} inert={isGone && !failure}>
        {failure ? (
          <Ended failure={failure} />
        ) : !shared || !filesystem ? (
          <Opening status={status} />
        ) : view === "files" ? (
          <FilesView {...shared} />
        ) : view === "restore" ? (
          <RestoreView {...shared} filesystem={filesystem} />
        ) : view === "blocks" ? (
          <BlocksView {...shared} />
        ) : (
          <Overview {...shared} filesystem={filesystem} />
        )}
      </main>
    </>
  );
}

function Opening({ status }: { status: Status | undefined }): VNode {
  return (
    <div class="column">
      <section class="card">
        <h1>Opening the filesystem</h1>
        <p>If its own records are damaged, the disks are searched for them. That takes a while.</p>
        <ProgressBar progress={status?.background} idle="Reading" />
      </section>
    </div>
  );
}

function Ended({ failure }: { failure: string }): VNode {
  return (
    <div class="column">
      <section class="card" role="alert">
        <h1>btrfs-doctor could not go on</h1>
        <p class="lines">{sentence(failure)}</p>
        <p class="quiet">
          Nothing was written to your disks. If you run it again, open the new address.
        </p>
      </section>
    </div>
  );
}

/** What goes on out of sight. */
function Activity({ status, view }: { status: Status; view: View }): VNode | null {
  const { background, restore } = status;
  const isRestoring = isRunning(restore) && view !== "restore";
  if (!background && !isRestoring) return null;
  return (
    <aside class="activity card" aria-label="Work in the background">
      {background && <ProgressBar progress={background} idle="Reading the metadata" />}
      {isRestoring && <ProgressBar progress={restore?.progress} idle="Restoring" />}
    </aside>
  );
}

function Gone(): VNode {
  return (
    <div class="gone" role="alert">
      <Callout tone="doubt" icon="note">
        <strong>btrfs-doctor has stopped, or cannot be reached.</strong> Its terminal says why. If
        you run it again, open the new address.
      </Callout>
    </div>
  );
}

render(<App />, document.getElementById("app")!);
