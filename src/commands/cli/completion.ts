/** Completion scripts, made from the commands' definitions. They never start the program. */
import { StartError } from "../../base/start-error.ts";
import {
  defineCommand,
  Exit,
  flatten,
  spellingsOf,
  type Command,
  type CommandGroup,
} from "./command.ts";
import { print } from "../terminal/terminal.ts";

type Entries = readonly (Command | CommandGroup)[];

const SHELLS: Record<string, (entries: Entries) => string> = {
  bash: bashScript,
  zsh: (entries) => `autoload -U +X bashcompinit && bashcompinit\n${bashScript(entries)}`,
};

/** The list is asked for late, as this command is part of it. */
export function completionOf(entries: () => Promise<Entries>): Command {
  return defineCommand({
    name: "completion",
    operands: Object.keys(SHELLS).join("|"),
    summary: "Print a script that completes commands and flags",
    options: {},
    examples: [
      ["bash > /etc/bash_completion.d/btrfs-doctor", "Install it for bash"],
      ["zsh >> ~/.zshrc", "Install it for zsh, after compinit"],
    ],
    async run([shell = "bash", ...others]) {
      if (!Object.hasOwn(SHELLS, shell) || others.length > 0) {
        throw new StartError(`name one shell: ${Object.keys(SHELLS).join(" or ")}`);
      }
      print(SHELLS[shell]!(await entries()));
      return Exit.OK;
    },
  });
}

/** Where it offers nothing, the shell falls back on file names. */
function bashScript(entries: Entries): string {
  const all = flatten(entries).map(({ words, entry }) => ({ name: words.join(" "), entry }));
  const namesOf = (list: Entries): string => list.map((entry) => entry.name).join(" ");
  const offers = all.map(({ name, entry }) => {
    if ("commands" in entry) return `    " ${name}") commands="${namesOf(entry.commands)}" ;;`;
    const flags = Object.entries(entry.options)
      .filter(([, option]) => !option.hidden)
      .flatMap(([flag, option]) => spellingsOf(flag, option));
    return `    " ${name}") flags="${flags.join(" ")}" ;;`;
  });
  const choices = all.flatMap(({ name, entry }) =>
    Object.entries("options" in entry ? entry.options : {}).flatMap(([flag, option]) => {
      const patterns = spellingsOf(flag, option).map((each) => `" ${name} ${each}"`);
      return option.choices
        ? `    ${patterns.join("|")}) offer="${option.choices.join(" ")}" ;;`
        : [];
    }),
  );
  return `_btrfs_doctor() {
  local current="\${COMP_WORDS[COMP_CWORD]}" previous="\${COMP_WORDS[COMP_CWORD-1]}"
  local chosen="" commands="${namesOf(entries)}" flags="--version" offer="" index
  for ((index = 1; index < COMP_CWORD; index++)); do
    case " $commands " in *" \${COMP_WORDS[index]} "*) ;; *) continue ;; esac
    chosen="$chosen \${COMP_WORDS[index]}" commands="" flags=""
    case "$chosen" in
${offers.join("\n")}
    esac
  done
  case "$current" in -*) offer="$flags --help" ;; *) offer="$commands" ;; esac
  case "$chosen $previous" in
${choices.join("\n")}
  esac
  COMPREPLY=($(compgen -W "$offer" -- "$current"))
}
complete -o default -F _btrfs_doctor btrfs-doctor`;
}
