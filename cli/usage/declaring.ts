import type { Command } from 'commander';
import type { CommonOptions } from '../options.ts';

/** What a group of commands declares itself with. */
export interface Declaring {
  /** Adds a command, with an example for its help. */
  readonly command: (usage: string, description: string, example: string) => Command;
  /** A command's own flags, together with those that every command has. */
  readonly all: <T extends CommonOptions>(own: object) => T;
  readonly done: (ok: boolean) => void;
}
