/** The work cannot start: bad usage, no such file, no permission, not btrfs. The message is for the user. */
export class StartError extends Error {
  override readonly name: string = "StartError";
}

/** The devices do hold btrfs, but too little of it is left to start on. */
export class RuinError extends StartError {
  override readonly name = "RuinError";
}

/** The `code` of a failed system call, such as "ENOENT". */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error ? (error as NodeJS.ErrnoException).code : undefined;
}
