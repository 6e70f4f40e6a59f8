import type { Command } from 'commander'

export function addDomainCommands(_program: Command): void {}
