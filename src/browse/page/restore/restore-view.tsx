/** Taking the ticked files: where to, and how it goes. */
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { FilesystemCard, RestoreOrder } from "../../protocol.ts";
import { Icon } from "../icons.tsx";
import { Choice, Command, Failure } from "../parts.tsx";
import { hrefOf } from "../route.ts";
import { ask, isRunning, useAnswer } from "../server.ts";
import { Ticks, type Tick } from "../ticks.ts";
import { EVERYTHING, type ViewProps } from "../view.ts";
import { count } from "../wording.ts";
import { FolderPicker } from "./folder-picker.tsx";
import { Outcome } from "./outcome.tsx";

const TICKS_SHOWN = 12;

/** The id of the restore that was started with them. */
const ordered = new WeakMap<Ticks, number>();

export function RestoreView(props: ViewProps & { filesystem: FilesystemCard }): VNode {
  const { status, ticks, setTicks } = props;
  const { restore } = status;
  // Until it is done, the ticks may be needed for another folder.
  useEffect(() => {
    if (restore?.state === "done" && ordered.get(ticks) === restore.id) setTicks(new Ticks());
  }, [restore?.id, restore?.state]);
  return (
    <div class="column">
      {restore && <Outcome restore={restore} />}
      {isRunning(restore) ? null : ticks.count > 0 ? (
        <Order {...props} />
      ) : (
        <section class="card">
          <h1>{restore ? "Restore more" : "Nothing is ticked yet"}</h1>
          <p>Tick the files and folders that you want, or take them all.</p>
          <div class="actions">
            <a class="button primary" href={hrefOf({})}>
              Choose files
            </a>
            <button onClick={() => setTicks(ticks.with([EVERYTHING], true))}>
              Take everything
            </button>
          </div>
        </section>
      )}
    </div>
  );
}

function Order(props: ViewProps & { filesystem: FilesystemCard }): VNode {
  const { status, ticks, setTicks, filesystem } = props;
  const [folder, setFolder] = useState(status.restore?.folder ?? filesystem.suggestedFolder);
  const chosen = [...ticks.chosen.values()];
  const [options, setOptions] = useState({
    deleted: chosen.some((tick) => tick.deleted),
    snapshots: false,
    overwrite: false,
  });
  const [failure, setFailure] = useState<string>();
  const order: RestoreOrder = {
    paths: [...ticks.chosen.keys()],
    excluded: [...ticks.excluded.keys()],
    folder,
    ...options,
  };
  const { answer: command, failure: objection } = useAnswer("restoreCommand", order, 0, "");
  const option = (name: keyof typeof options, label: string): VNode => (
    <Choice checked={options[name]} onChange={(isOn) => setOptions({ ...options, [name]: isOn })}>
      {label}
    </Choice>
  );
  const listed = (all: Tick[], undo: string): VNode => (
    <ul class="chosen">
      {all.slice(0, TICKS_SHOWN).map((tick) => (
        <li>
          <bdi>{tick.name}</bdi>
          <button
            class="bare"
            aria-label={`${undo} ${tick.name}`}
            onClick={() => setTicks(ticks.with([tick], ticks.excluded.has(tick.path)))}
          >
            <Icon name="close" />
          </button>
        </li>
      ))}
      {all.length > TICKS_SHOWN && <li>and {count(all.length - TICKS_SHOWN)} more</li>}
    </ul>
  );
  const start = (): void =>
    void ask("restore", order).then(
      (id) => ordered.set(ticks, id),
      (error: Error) => setFailure(error.message),
    );

  return (
    <section class="card order">
      <h1>Restore to a folder</h1>
      <h2>What</h2>
      {listed(chosen, "Untick")}
      {ticks.excluded.size > 0 && (
        <>
          <p class="quiet">But not</p>
          {listed([...ticks.excluded.values()], "Do not leave out")}
        </>
      )}
      {option("snapshots", "With the snapshots inside these folders")}
      {option("deleted", "With deleted files")}
      <h2>Where to</h2>
      <FolderPicker folder={folder} onChange={setFolder} />
      {option("overwrite", "Replace files that are there already")}
      {(objection ?? failure) && <Failure message={(objection ?? failure)!} />}
      <div class="actions">
        <button class="primary" disabled={folder.trim() === ""} onClick={start}>
          Start restoring
        </button>
        <span class="quiet">Each file is verified on the way. You can stop, and go on later.</span>
      </div>
      <div class="sequel">
        <p class="quiet">The same as a command:</p>
        {command && <Command line={command} />}
      </div>
    </section>
  );
}
