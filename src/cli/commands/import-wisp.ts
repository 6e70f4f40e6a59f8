import type { Command } from 'commander'

export function addImportWispCommands(_program: Command): void {}
