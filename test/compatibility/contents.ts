// What every fixture holds. Stored fixtures can't be made again, so nothing here may change.
export const OWNER = `did:plc:${'a'.repeat(24)}`
export const DOMAIN = 'blog.example.test'
export const FIRST = { 'index.html': '<p>first</p>'.repeat(50) }
export const SECOND = {
  'index.html': '<p>second</p>'.repeat(50),
  'café.txt': 'crème',
  _redirects: '/old/* /new/:splat 301\n',
  _headers: '/*\n  X-Kept: yes\n',
}
export const PREVIEW = { 'index.html': 'preview' }
export const SETTINGS = { cleanUrls: false }
export const QUOTA = 123_456
