// `npm run dev` runs this again whenever the source changes. It uses tsx's watcher, since Node 20's loses a file that an
// editor saves by renaming.
import './ready.mjs'

const { main } = await import('../dist/cli/main.js')
await main(['start'])
