import type { Command } from 'commander'

export function addTakedownCommands(_program: Command): void {}
