import type { HeaderBlock, HeaderChange, Manifest, RedirectRule, Rules } from '../manifest.ts'
import { lockIfMalformed, looksLikeGuard } from './guard-words.ts'
import { NO_LOGINS } from './lock.ts'
import { hidesGuard } from './redirects-parser.ts'

/** Upgrades a stored deploy. Version 1 mistook some misspelt guards for a header to send, or for a query test. */
export function upgradeManifest({ files, rules, settings }: Manifest): Manifest {
  const headers = settings.headers?.map(lockIfMalformed)
  return { files, rules: upgradeRules(rules), settings: headers ? { ...settings, headers } : settings }
}

function upgradeRules(rules: Rules): Rules {
  if (rules.version !== 1) return rules
  const mayBeGuardByName = new Map<string, boolean>()
  const isGuard = ([name, value]: HeaderChange): boolean => {
    if (typeof value !== 'string') return false
    // Most names rule a guard out whatever the value, and repeat in block after block.
    const mayBe = mayBeGuardByName.get(name) ?? looksLikeGuard(`${name}: a:b`)
    mayBeGuardByName.set(name, mayBe)
    return (mayBe || /basic.?auth/i.test(value)) && looksLikeGuard(`${name}: ${value}`)
  }
  const upgradeBlock = (block: HeaderBlock): HeaderBlock =>
    block.changes.some(isGuard)
      ? { ...block, changes: block.changes.filter((change) => !isGuard(change)), logins: block.logins ?? NO_LOGINS }
      : block
  const upgradeRule = (rule: RedirectRule): RedirectRule =>
    rule.query && hidesGuard(rule) ? { line: rule.line, from: rule.from, status: 200, when: { role: [] } } : rule
  return { version: 2, redirects: rules.redirects.map(upgradeRule), headers: rules.headers.map(upgradeBlock) }
}
