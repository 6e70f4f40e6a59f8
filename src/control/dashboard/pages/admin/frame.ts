import type { Frame } from '../../ui/layout.tsx'

const TABS = [
  ['Health', '/admin'],
  ['Sync', '/admin/sync'],
  ['Logs', '/admin/logs'],
  ['Sites and domains', '/admin/search'],
  ['Takedowns', '/admin/takedowns'],
  ['Audit log', '/admin/audit'],
] as const

export const adminFrame = (current: (typeof TABS)[number][0]): Frame => ({
  section: 'Admin',
  title: 'Admin',
  lead: 'This installation, and every owner on it.',
  tabs: { links: TABS, current },
})

export const searchFor = (text: string): string => `/admin/search?${new URLSearchParams({ q: text })}`
